"""A script that holds a lease on the logic, and now and then hangs. It runs without a thread."""

from tsp_host.errors import LeaseLapsed
from tsp_host.master.background import Lease

from . import Part

LEASE_US = 600_000


class Leased(Part):
    def __init__(self, run):
        super().__init__(run)
        self.hangs, self.hung_until = [], 0

    def begin(self):
        self.take()
        self.run.repeat(5_000_000, self.hang)

    def take(self):
        self.lease = Lease(self.run.io, f"{LEASE_US}us", self.run.logic)
        self.renewed = self.run.clock.now()

    def hang(self):
        self.hung_until = self.run.clock.now() + 2 * LEASE_US

    def turn(self, io):
        """The script gets to renew between two turns. When it is told of a lapse, it takes a new lease."""
        now, held = self.run.clock.now(), io.held
        if now > self.hung_until and io.connected:
            if now > self.renewed + LEASE_US:
                self.hangs.append((self.renewed + LEASE_US, now))
            try:
                self.lease.renew()
                self.renewed = now
            except LeaseLapsed:
                if held:
                    self.take()
        self.lease.turn(io)
        if io.held:
            self.run.interrupt()

    def judge(self):
        for lapsed, back in self.hangs:
            for node in self.run.nodes:
                since = lapsed + self.run.turn_us + node.outwards_us
                self.run.judge.must_stay_off("lease", node, "commanded", since, back)
