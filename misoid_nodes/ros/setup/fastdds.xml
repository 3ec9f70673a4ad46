<?xml version="1.0" encoding="UTF-8"?>
<!-- Turns off Fast DDS's lookup of other nodes' types. environment.py says why. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="misoid" is_default_profile="true">
    <rtps>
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
