<!-- An arm of two joints in a vertical plane. With both at 0 it hangs straight down. -->
<mujoco model="arm">
  <option timestep="0.002" integrator="implicitfast"/>

  <default>
    <geom type="capsule" size="0.02" contype="0" conaffinity="0"/>
    <joint axis="0 1 0" solimpfriction="0.999 0.999 0.001"/>
  </default>

  <worldbody>
    <body pos="0 0 1">
      <joint name="shoulder_joint" armature="0.05" damping="0.3" frictionloss="0.12"/>
      <geom fromto="0 0 0 0 0 -0.3" mass="0.9"/>
      <body pos="0 0 -0.3">
        <joint name="elbow_joint" armature="0.03" damping="0.1" frictionloss="0.05"/>
        <geom fromto="0 0 0 0 0 -0.25" mass="0.5"/>
        <body name="payload" pos="0 0 -0.25">
          <geom type="sphere" size="0.03" mass="0.001"/>
        </body>
      </body>
    </body>
  </worldbody>

  <!-- Servos with no integral action, so the arm sags. arm.py makes plain motors of them. -->
  <actuator>
    <position name="shoulder_joint" joint="shoulder_joint" kp="30" kv="5" forcerange="-15 15"/>
    <position name="elbow_joint" joint="elbow_joint" kp="12" kv="1.6" forcerange="-6 6"/>
  </actuator>
</mujoco>
