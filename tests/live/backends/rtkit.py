"""The real rtkit on a private system bus. Run as a program, this stands in for polkit, which rtkit asks."""

import os
import subprocess
import sys

from simulation.sound_server import wait_until
from tests.live.command import lacks

DAEMON = "/usr/libexec/rtkit-daemon"
_IS_ROOT = os.name == "posix" and os.geteuid() == 0
_WITHOUT_CAPABILITY = ("setpriv", "--inh-caps=-sys_nice", "--bounding-set=-sys_nice") if _IS_ROOT else ()
WITHOUT_REALTIME_RIGHTS = ("prlimit", "--rtprio=0", *_WITHOUT_CAPABILITY)


def start_rtkit(server):
    if os.geteuid() or not os.path.exists(DAEMON):
        lacks("root, and apt-get install rtkit")
    address, quiet = server.env["DBUS_SYSTEM_BUS_ADDRESS"], {"stderr": subprocess.DEVNULL}
    server.spawn(["dbus-daemon", "--session", "--nofork", f"--address={address}"], **quiet)
    wait_until((server.home / "system-bus").exists, "the system bus")
    server.spawn([sys.executable, "-m", __name__])
    server.spawn([DAEMON, "--no-canary", "--no-chroot", "--no-drop-privileges", "--no-limit-resources"], **quiet)
    names = ["dbus-send", f"--bus={address}", "--print-reply", "--dest=org.freedesktop.DBus", "/"]
    for name in (b"RealtimeKit1", b"PolicyKit1"):
        wait_until(lambda n=name: n in subprocess.check_output([*names, "org.freedesktop.DBus.ListNames"]), str(name))


def realtime_threads(process):
    found = []
    for thread in map(int, os.listdir(f"/proc/{process}/task")):
        try:
            if os.sched_getparam(thread).sched_priority:
                found.append(thread)
        except ProcessLookupError:
            continue
    return found


if __name__ == "__main__":
    from jeepney import MessageType, message_bus, new_method_return
    from jeepney.io.blocking import open_dbus_connection

    with open_dbus_connection("SYSTEM") as bus:
        bus.send_and_get_reply(message_bus.RequestName("org.freedesktop.PolicyKit1"))
        while True:
            if (message := bus.receive()).header.message_type == MessageType.method_call:
                bus.send(new_method_return(message, "(bba{ss})", ((True, False, {}),)))
