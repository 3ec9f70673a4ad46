"""The quality of service of the fleet's topics."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def reliable(depth: int) -> QoSProfile:
    """Return the profile of the fleet's publishers, which any tool's subscription matches."""
    return QoSProfile(depth=depth)


def best_effort(depth: int) -> QoSProfile:
    """Return the profile of the protocol's subscriptions.

    The protocol repeats a lost message within tens of milliseconds. Reliable DDS can take
    seconds to, and holds back every later message meanwhile.
    """
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
