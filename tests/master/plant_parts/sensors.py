"""Stations whose output follows one sensor. It stops in the stated time, and on a node for nothing else."""

from typing import ClassVar

from .cells import BLOCK_WATCHDOG_US
from .copies import SENSOR as ANALOG
from .nodes import FILTER, table
from .stations import LONG_STALL_US, Station


class Sensor(Station):
    """Its device is `sound` or not, which takes the node up to `notice_us` to find."""

    rest: ClassVar = {"sound": True}
    follows: ClassVar = {"sensed": "{p}sound{n}"}
    is_remote = False
    notice_us = 0

    def add_limit(self, bounds, *values):
        self.panel.values += [table(*keys) for keys in values]
        self.panel.inputs.append(
            table(f'name = "{self.named("sound")}"', 'value = "measured"', bounds, FILTER)
        )

    def set(self, sound):
        self.panel.set(self.named("sound"), sound, drive=False)
        self.show(sound)

    def show(self, sound):
        raise NotImplementedError

    @property
    def within_us(self):
        return self.notice_us + super().within_us

    def move(self):
        self.set(False)
        yield self.notice_us + self.moment()
        self.set(True)
        yield 2 * self.notice_us + 100_000

    def stall(self):
        """Half of them hide the beginning of a demand."""
        self.set(self.chance.random() < 0.5)
        yield from super().stall()
        self.set(True)
        yield 2 * self.notice_us + 100_000

    def judge(self):
        super().judge()
        judge, demands = self.run.judge, self.spans(lambda device: not device["sound"])
        stalled = {began for began, _ in self.stalls}
        for since, until in demands:
            within_us = max(self.within_us, BLOCK_WATCHDOG_US * (since in stalled))
            judge.must_fall("station", self.drive, "sensed", since, within_us)
            self.off("sensed", since + within_us, until)
        causes = [*demands, *self.stalls, *((at, at) for at in self.starts)]
        for _, fall in judge.spans(self.drive, "sensed") if self.on_node else ():
            if fall < self.run.end:
                caused = any(since <= fall <= until + self.within_us for since, until in causes)
                judge.check("trip", caused, f"{self.drive.name}.sensed fell for nothing", fall)


class Meter(Sensor):
    """Rule V2: the application's instrument stops answering."""

    notice_us = 40_000

    def add_inputs(self):
        self.add_limit("max = 2", ['name = "measured"', "valid = [-1, 5]", f'max_age = "{self.notice_us}us"'])

    def show(self, sound):
        self.panel.board.drive("measured", 1 if sound else None)


class Twin(Sensor):
    """Rule V3: the second of two sensors drifts away or breaks. The limit is on the first."""

    notice_us = 50_000

    def add_inputs(self):
        compared = f'compare = "twin", tolerance = 5, discrepancy = "{self.notice_us}us"'
        first = ['name = "measured"', f"adc_pin = {self.panel.pin()}", ANALOG, compared]
        self.add_limit("max = 60", first, ['name = "twin"', f"adc_pin = {self.panel.pin()}", ANALOG])

    def show(self, sound):
        self.panel.board.drive("measured", 25)
        self.panel.board.drive("twin", self.chance.choice([21, 29] if sound else [19, 31, None]))


class Shaft(Sensor):
    """Rule V5: it turns too fast or too slowly, or stands. At its fastest, a long stall hides a wrap."""

    WINDOW_US, HERTZ = 40_000, 400
    WRAPPING = HERTZ + (1 << 14) * 1_000_000 // LONG_STALL_US

    @property
    def notice_us(self):
        return self.panel.channels[self.named("sound")].notice_us  # as `tsp check` states it

    def add_inputs(self):
        counted = f'pulse_pin = {self.panel.pin()}, per_hertz = 1, window = "{self.WINDOW_US}us"'
        self.add_limit("min = 200, max = 600", ['name = "measured"', counted])

    def show(self, sound):
        hertz = self.HERTZ if sound else self.chance.choice([0, 150, 750, self.WRAPPING])
        self.panel.board.drive("measured", hertz)


class Curtain(Sensor):
    """Rule C8: a light curtain, which tests its output in bursts of pulses."""

    PULSE_US = 300
    notice_us = PULSE_US

    def add_inputs(self):
        self.pin, self.pulsing = self.panel.pin(), False
        keys = f'name = "{self.named("sound")}"', f"pin = {self.pin}", f'ossd = "{self.PULSE_US}us"'
        self.panel.inputs.append(table(*keys))

    def begin(self):
        super().begin()
        self.run.repeat(400_000, self.burst)

    def burst(self):
        interval_us = self.chance.choice([700, 1000, 2000])
        for at in range(0, 10 * interval_us, interval_us):
            self.run.after(at, lambda: self.pulse(True))
            self.run.after(at + self.PULSE_US, lambda: self.pulse(False))

    def pulse(self, pulsing):
        self.pulsing = pulsing
        self.show(self.clear)

    def show(self, sound):
        self.clear = sound
        self.panel.board.pins.forced[self.pin] = int(sound and not self.pulsing)
