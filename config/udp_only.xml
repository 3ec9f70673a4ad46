<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile with which a node takes its messages by UDP, and never by shared memory.
     A node that is killed leaves its shared memory in disorder, for those that publish to it too.
     Unlike FASTDDS_BUILTIN_TRANSPORTS, this also holds with discovery limited to localhost. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="udp_only" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <!-- What misoid sets when no profile is named. -->
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.type_propagation</name>
            <value>registration_only</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
