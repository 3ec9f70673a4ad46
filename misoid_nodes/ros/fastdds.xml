<?xml version="1.0" encoding="UTF-8"?>
<!-- The Fast DDS profile of misoid's processes, unless the user has one. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="misoid" is_default_profile="true">
    <rtps>
      <!-- Take messages by UDP. A node that is killed leaves its shared memory in disorder, which
           can stall those that publish to it. Unlike FASTDDS_BUILTIN_TRANSPORTS, this also holds
           with discovery limited to localhost. -->
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <!-- Look up no other node's types. Fast DDS 3 takes the replies with no lock, in
           TypeLookupManager::notify_callbacks, and now and then crashes as a fleet starts.
           Topics match by the names of their types all the same. -->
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
