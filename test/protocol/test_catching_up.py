"""A live model catches up with its samples, however far behind refinement was."""

from network import PLANT, RATE, Network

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


def test_a_short_drive_during_a_slow_refinement_is_not_left_as_wild():
    network = Network(samples=3000)
    network.inputs[:] = 0.0
    network.output[:] = 0.01 * network.rng.standard_normal(3000)
    fusion = network.cores["fusion"]
    network.run(1000)
    fusion.coordinator.hurry = True
    network.inputs[1005:1035], network.output[1005:1035] = PLANT.simulate(30, network.rng)
    network.output[1035] += PLANT.parameters[1] * network.inputs[1034, 0]
    network.latency = 4
    network.run(120)
    network.latency = 0
    assert network.run(200).error < 0.02
