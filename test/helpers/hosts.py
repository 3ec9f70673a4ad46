"""Three hosts on a lossy network. Run it with a folder, inside a new network namespace.

Each host is a network namespace with a TUN device, and this process is the cable between them: it
drops single IP packets, as a bad radio link does. It prints the fleet's status after each phase.
"""

import ctypes
import fcntl
import json
import os
import random
import select
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from misoid_nodes import fit
from misoid_nodes.estimation import Plant

from .processes import MISOID, wait_for

RATE, TAPS, SIGMA, BATCH = 100, 20, 0.1, 5
HOSTS = ("y", "a", "b")
FILTERS = dict(zip("ab", np.random.default_rng(0).standard_normal((2, TAPS)), strict=True))
NEW_NETWORK, TUNSETIFF, TUN_WITHOUT_HEADER = 0x40000000, 0x400454CA, 0x1001
LIBC = ctypes.CDLL(None, use_errno=True)


def signals(samples):
    rng = np.random.default_rng(1)
    found = {name: rng.standard_normal(samples) for name in FILTERS}
    parts = [np.convolve(found[name], each)[:samples] for name, each in FILTERS.items()]
    return found | {"y": sum(parts) + SIGMA * rng.standard_normal(samples)}


def clean_error(samples):
    """The squared error of the coefficients from as many samples, on no network at all."""
    plant = Plant(list(FILTERS.values()), SIGMA)
    records = [plant.simulate(samples, np.random.default_rng(seed)) for seed in range(10)]
    models = [fit(*each, TAPS, holdout=0, error_bars=False) for each in records]
    found = [[own.coefficients for own in each.inputs.values()] for each in models]
    return np.square(np.array(found) - plant.filters).sum(axis=(1, 2)).mean()


def publish(name, origin):
    """One host's sensor. The hosts share the wall clock, and so the plant."""
    import rclpy
    from misoid_msgs.msg import Samples

    rclpy.init()
    publisher = rclpy.create_node(f"sensor_{name}").create_publisher(Samples, f"/{name}", 100)
    values = signals(300 * RATE)[name]
    for first in range(0, len(values), BATCH):
        due = origin + (first + BATCH) / RATE - time.time()
        if due > -0.2:
            time.sleep(max(due, 0))
            message = Samples(values=values[first : first + BATCH].tolist())
            stamp = origin * 10**9 + first * 10**9 // RATE
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
            publisher.publish(message)


class Cable(threading.Thread):
    def __init__(self):
        super().__init__(daemon=True)
        self.loss, self.cut, self.dropped = 0.1, None, 0
        self.devices, self.namespaces = {}, {}
        for number, host in enumerate(HOSTS, 1):
            assert LIBC.unshare(NEW_NETWORK) == 0, os.strerror(ctypes.get_errno())
            self.namespaces[host] = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
            self.devices[host] = os.open("/dev/net/tun", os.O_RDWR)
            fcntl.ioctl(
                self.devices[host], TUNSETIFF, struct.pack("16sH22x", b"cable", TUN_WITHOUT_HEADER)
            )
            script = f"link set lo up\naddr add 10.9.0.{number}/24 dev cable\n"
            script += "link set cable up\nroute add default dev cable\n"
            subprocess.run(["ip", "-batch", "-"], input=script, text=True, check=True)

    def run(self):
        chance, senders = random.Random(0), {fd: host for host, fd in self.devices.items()}
        while True:
            for device in select.select(list(senders), [], [])[0]:
                packet, sender = os.read(device, 2048), senders[device]
                for number, host in enumerate(HOSTS, 1):
                    addressed = packet[16] >= 224 or packet[19] == number
                    if packet[0] >> 4 != 4 or host == sender or not addressed:
                        continue
                    if self.cut in (host, sender) or chance.random() < self.loss:
                        self.dropped += 1
                    else:
                        os.write(self.devices[host], packet)

    def start_on(self, host, *words, **options):
        assert LIBC.setns(self.namespaces[host], NEW_NETWORK) == 0
        return subprocess.Popen([str(word) for word in words], **options)


def main(folder):
    # These namespaces reach nothing but each other. Shared memory would bypass the cable.
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    os.environ.pop("ROS_LOCALHOST_ONLY", None)
    os.environ["ROS_HOME"] = str(folder)  # An earlier run's checkpoints hold the same samples.
    sources = {
        n: {"topic": f"/{n}", "field": "values[:]", "sample_rate": RATE, "host": n} for n in HOSTS
    }
    inputs = {name: sources[name] | {"taps": TAPS} for name in FILTERS}
    fleet = folder / "fleet.yaml"
    fleet.write_text(
        json.dumps({"rate": RATE, "clock": "header", "output": sources["y"], "inputs": inputs})
    )
    cable, origin, started = Cable(), int(time.time()), []
    cable.start()

    def status():
        process = cable.start_on(
            "y", *MISOID, "status", "--json", "--wait", 4, stdout=subprocess.PIPE
        )
        return json.loads(process.communicate(timeout=60)[0] or "{}")

    def learned(goal):
        model = status()
        return model if len(model.get("inputs", ())) == 2 and model["samples"] > goal else None

    def misses_b():
        model = status()
        said = model.get("nodes", {}).get("fusion", {}).get("message", "")
        return model if "waiting for b" in said else None

    def recovered(goal):
        """On this link refinement may lag the rounds, but not for good, nor in silence."""
        if not (model := learned(goal)):
            return None
        inputs = model["inputs"]
        error = sum(np.square(inputs[n]["coefficients"] - f).sum() for n, f in FILTERS.items())
        least_squares = SIGMA**2 * len(FILTERS) * TAPS / model["samples"]
        trusted = all(each["verdict"] == "good" for each in inputs.values())
        assert error < 10 * least_squares or not trusted, model
        close = error < 1.7 * least_squares and error <= 2 * clean_error(model["samples"])
        return model if close else None

    try:
        for host in HOSTS:
            started.append(
                cable.start_on(host, sys.executable, "-m", __spec__.name, host, origin, stdout=2)
            )
            started.append(cable.start_on(host, *MISOID, "up", fleet, "--host", host, stdout=2))
        phases = {"lossy": wait_for(lambda: learned(800))}
        cable.cut, healed = "b", time.monotonic() + 10
        phases["cut"] = wait_for(misses_b)
        time.sleep(max(healed - time.monotonic(), 0))  # The partition's length is the experiment.
        cable.cut = None
        phases["healed"] = wait_for(lambda: recovered(phases["cut"]["samples"] + 800))
        print(json.dumps(phases | {"dropped": cable.dropped}))
    finally:
        for process in started:
            process.kill() if __spec__.name in process.args else process.terminate()
        for process in started:
            process.wait(10)


if __name__ == "__main__":
    from misoid_nodes.ros.environment import require_ros

    require_ros()
    if len(sys.argv) == 3:
        publish(sys.argv[1], int(sys.argv[2]))
    else:
        main(Path(sys.argv[1]))
