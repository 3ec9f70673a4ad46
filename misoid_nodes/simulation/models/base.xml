<!-- A desk-sized differential-drive base. base.py reads its dimensions from here. -->
<mujoco model="base">
  <option timestep="0.002" integrator="implicitfast"/>

  <default>
    <!-- A geared DC motor. The command sets its voltage, as the speed that it would reach with no
         load. Friction over kv is the dead band, 0.7 rad/s, and ctrlrange is the full voltage. -->
    <velocity kv="0.06" ctrlrange="-8 8"/>
    <default class="wheel">
      <!-- The stiff solimpfriction keeps a wheel from creeping inside its dead band. -->
      <joint axis="0 1 0" armature="0.006" frictionloss="0.042" solimpfriction="0.999 0.999 0.001"/>
      <geom type="sphere" size="0.033" mass="0.04" contype="1" friction="1.2"/>
    </default>
    <geom contype="0" conaffinity="0"/>
  </default>

  <worldbody>
    <geom type="plane" size="0 0 1" conaffinity="1"/>
    <body name="base_link" pos="0 0 0.033">
      <freejoint/>
      <site name="imu"/>
      <geom type="box" size="0.07 0.06 0.02" pos="-0.035 0 0.015" mass="1.1"/>
      <!-- The caster, which slides freely. -->
      <geom type="sphere" size="0.008" pos="-0.1 0 -0.025" contype="1" condim="1" priority="1"/>
      <body name="payload" pos="-0.035 0 0.05">
        <geom type="sphere" size="0.03" mass="0.001"/>
      </body>
      <body pos="0 0.08 0" childclass="wheel">
        <joint name="wheel_left_joint"/>
        <geom/>
      </body>
      <body pos="0 -0.08 0" childclass="wheel">
        <joint name="wheel_right_joint"/>
        <geom/>
      </body>
    </body>
  </worldbody>

  <actuator>
    <velocity name="wheel_left_joint" joint="wheel_left_joint"/>
    <velocity name="wheel_right_joint" joint="wheel_right_joint"/>
  </actuator>

  <sensor>
    <gyro name="gyro" site="imu"/>
    <accelerometer name="accelerometer" site="imu"/>
  </sensor>
</mujoco>
