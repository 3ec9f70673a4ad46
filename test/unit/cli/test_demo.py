"""`misoid demo` where there is no ROS. `test/demo` runs it on real nodes."""

from misoid_nodes.cli import demo


def test_without_ros_it_learns_in_memory_and_plots(misoid, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "has_ros", lambda: False)
    assert misoid("demo", "--samples", 1200, "--plot", tmp_path / "demo.png") == 0
    errors = [float(e.split()[-1]) for e in misoid.out.splitlines() if "parameter error" in e]
    assert "runs in memory" in misoid.err and errors[-1] < 0.05 < errors[0]
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
