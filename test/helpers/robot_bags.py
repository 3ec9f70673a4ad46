"""All that the simulated robots publish, with /tf, /tf_static and /clock, as a bag."""

import math

import numpy as np

from misoid_nodes.simulation.robots import Base

from .bag_writer import BagWriter

RATE = 50


def _turned(angle, axis="z"):
    return {axis: math.sin(angle / 2), "w": math.cos(angle / 2)}


def _frame(name, **transform):
    return {"child_frame_id": name, "transform": transform}


def _vector(values):
    return dict(zip("xyz", values, strict=True))


def record(robot, driver, seconds):
    """Commands come at 10 Hz. Stamps and /clock are in simulated time, which starts at 0."""
    bag, place, heading, before = BagWriter(), 0j, 0.0, np.zeros(2)
    for number, name in enumerate(("laser", "imu_link")):
        frame = _frame(name, rotation=_turned(number), translation={"x": 0.1 * number})
        bag.add("/tf_static", "tf2_msgs/TFMessage", 0, {"transforms": [frame]}, 0)
    for tick in range(round(seconds * RATE)):
        now = tick / RATE

        def send(topic, kind, now=now, **fields):
            bag.add(topic, kind, now, fields, now + 1)

        robot.run_until(round(now * 1e9))
        joints = robot.read_joints()
        send("/clock", "rosgraph_msgs/Clock")
        send("/joint_states", "sensor_msgs/JointState", name=robot.joints, **joints._asdict())
        angles = zip(robot.joints, joints.position, strict=True)
        frames = [_frame(f"{name}_link", rotation=_turned(at, "y")) for name, at in angles]
        send("/tf", "tf2_msgs/TFMessage", transforms=frames)
        if isinstance(robot, Base):
            distance, angle = robot.twist(joints.position - before)
            place += distance * np.exp(1j * (heading + angle / 2))
            before, heading = joints.position, heading + angle
            where, facing = {"x": place.real, "y": place.imag}, _turned(heading)
            forward, turn = robot.twist(joints.velocity)
            pose = {"pose": {"position": where, "orientation": facing}}
            twist = {"twist": {"linear": {"x": forward}, "angular": {"z": turn}}}
            send("/odom", "nav_msgs/Odometry", pose=pose, twist=twist)
            frame = _frame("base_link", translation=where, rotation=facing)
            send("/tf", "tf2_msgs/TFMessage", transforms=[frame])
            rates, forces = map(_vector, robot.read_imu())
            send("/imu", "sensor_msgs/Imu", angular_velocity=rates, linear_acceleration=forces)
        if tick % 5 == 0:
            _command(robot, driver.stick(now) * robot.full_stick, send)
    return bag


def _command(robot, values, send):
    if isinstance(robot, Base):
        robot.command(robot.wheel_speeds(*values))
        twist = {"linear": {"x": values[0]}, "angular": {"z": values[1]}}
        send("/cmd_vel", "geometry_msgs/TwistStamped", twist=twist)
    else:
        robot.command(values)
        interface = "effort" if robot.by_torque else "position"
        send(f"/forward_{interface}_controller/commands", "std_msgs/Float64MultiArray", data=values)
