"""A live model catches up with its samples, however far behind refinement was."""

from network import RATE, Network

from misoid_nodes.protocol.messages import Step
from misoid_nodes.refinement.messages import Task


def while_refining(samples):
    """Return a fleet that has at least this many samples, and has just begun to solve."""
    network, fits = Network(samples=3000).run(samples), []

    def slow_down(message):
        if isinstance(message, Step) and message.request.task == Task.FIT:
            fits.append(message)
            network.latency = 1
        return [message]

    network.tamper = slow_down
    while not fits:
        network.run(1)
    return network


def test_a_refinement_that_ends_under_a_paused_clock_is_adopted():
    network = while_refining(200)
    before = network.cores["fusion"].revision
    network.run(20 * RATE, paused_clock=True)
    assert len({core.revision for core in network.cores.values()}) == 1
    assert network.cores["fusion"].revision > before
    network.latency = 0
    network.run(50)
    assert network.samples == [network.index - 1] * 2 and set(network.updates.values()) == {1}
