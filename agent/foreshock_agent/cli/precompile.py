"""Has numba compile the agent's kernels into its cache, so that the service need not. deploy/install.sh runs this.

The kernels take the same types whatever the bundle, so the smallest bundle compiles them for all.
"""

from foreshock_agent.bundle import Bundle, spec
from foreshock_agent.monitor import Monitor
from foreshock_agent.sparkplug.scan import compiled_scan
from foreshock_agent.vibration.channels import Channels


def smallest_bundle() -> Bundle:
    change = spec.Statistic("change", 3, ((1.0,),))
    return Bundle(
        spec.Spec(
            format=spec.FORMAT,
            method="default",
            clock="utc",
            grid=spec.Grid(1.0),
            horizon=30.0,
            min_lead=1.0,
            settle=1.0,
            alarm=spec.Alarm(1.0, clear_ratio=0.7, on_delay_rows=1, off_delay_rows=1, update_rows=1),
            columns=spec.Columns(time="time", failure="failure"),
            conversions=spec.Conversions(codes={"sensor": (85.0,)}),
            detector=spec.Detector({"sensor": 1.0}, (change,)),
            sensors=(spec.Sensor("sensor", mean=0.0, scale=1.0, low=-1.0, high=1.0),),
            sensor_count=1,
        )
    )


def compile_kernels() -> None:
    monitor = Monitor(smallest_bundle())
    monitor.feed(0.0, {"sensor": 0.0, "failure": 0.0})
    monitor.state(0.0)
    compiled_scan()
    Channels.warm_up()


if __name__ == "__main__":
    compile_kernels()
