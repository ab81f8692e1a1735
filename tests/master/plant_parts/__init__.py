"""The parts of a random plant. Each adds channels to nodes, disturbs them, shares the logic, and judges.

A new feature of the product gets a `Part` here, a line in `random_plant.Run`, and a row in `planted_defects`.
"""


class Part:
    """Its `__init__` adds its keys and channels to the nodes, which are not built yet."""

    def __init__(self, run):
        self.run, self.chance = run, run.chance

    def prepare(self, io):
        """The plant is built, and about to be connected."""

    def begin(self):
        """The plant is connected: put what is to happen on the agenda."""

    def logic(self, io, now):
        """Its share of each turn."""

    def between_turns(self, now):
        """A cycle with a logic has ended, so the program has no turn."""

    def lost(self, node):
        """The master has called `on_silent`."""

    def disabled(self, node, now):
        """The logic has set `enabled = False` for this turn."""

    def interrupted(self):
        """The controller is taking the outputs away, and the logic gets no turn meanwhile."""

    def judge(self):
        """The run is over: tell `run.judge` what must have held at the pins."""
