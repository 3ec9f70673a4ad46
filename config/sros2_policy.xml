<?xml version="1.0" encoding="UTF-8"?>
<!-- A sample SROS 2 policy for a fleet in /misoid, launched with enclave:=/misoid.
     It has not been run: see "Security" in docs/deploying.md. Replace the two signals with yours. -->
<policy version="0.2.0">
  <enclaves>
    <enclave path="/misoid">
      <profiles>
        <!-- The nodes of one enclave share its permissions, so one profile serves them all. -->
        <profile ns="/misoid" node="fusion">
          <topics subscribe="ALLOW">
            <topic>/cmd_vel</topic>
            <topic>/odom</topic>
            <topic>/clock</topic>
          </topics>
          <topics publish="ALLOW" subscribe="ALLOW">
            <topic>/misoid/*</topic>
            <topic>/diagnostics</topic>
            <topic>/parameter_events</topic>
            <topic>/rosout</topic>
          </topics>
          <services reply="ALLOW" request="ALLOW">
            <service>/misoid/*</service>
          </services>
        </profile>
      </profiles>
    </enclave>
  </enclaves>
</policy>
