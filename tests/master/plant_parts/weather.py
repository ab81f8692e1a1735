"""Lost frames, cut cables and power cuts. In calm weather there are none, and so no loss (guarantee 5)."""

from . import Part


class Weather(Part):
    def begin(self):
        run = self.run
        for node in run.nodes:
            if run.weather == "lossy":
                for wire in (wire for board in node.path for wire in (board.to_node, board.to_host)):
                    wire.put = lambda data, put=wire.put: self.chance.random() < 0.1 or put(data)
            elif run.weather == "outages":
                run.repeat(3_000_000 * (1 + len(run.nodes)), lambda node=node: self.cut(node))

    def cut(self, node):
        board = self.chance.choice(node.path)
        wires = self.chance.choice([[board.to_node], [board.to_host], [board.to_node, board.to_host], []])
        if not wires:
            node.restart(board)
        for wire in wires:
            wire.cut = True
        lasting_us = self.chance.randint(0, 2 * board.description.connections[-1].watchdog_us)
        self.run.after(lasting_us, lambda: [setattr(wire, "cut", False) for wire in wires])

    def lost(self, node):
        self.run.judge.tried["loss"] += 1
        if self.run.calm and not node.drifts:
            self.run.judge.wrong.append(("trip", str(self.run.io.events[-1]), self.run.clock.now()))

    def judge(self):
        for node in self.run.nodes:
            mismatches = [cause for board in node.path for cause in board.mismatches]
            self.run.judge.check("self-check", not mismatches, f"{node.name} restarted: {mismatches}", 0)
