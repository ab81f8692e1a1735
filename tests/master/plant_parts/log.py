"""The event log must never contradict the pins."""

from . import Part


class Log(Part):
    def prepare(self, io):
        self.events = []
        io.on_event(self.events.append)

    def judge(self):
        judge, nodes = self.run.judge, {node.name: node for node in self.run.nodes}
        stops = {node: [] for node in nodes.values()}  # of k2
        for event in self.events:
            node, at = nodes[event.node], event.time_us
            names = [name.partition(".")[2] for name in event.channels]
            if event.kind == "stop":
                for name in names:
                    # A node's own blocks drop such an output, and the master learns of it afterwards.
                    before_us = node.inwards_us * bool(node.channels[name].follows)
                    judge.must_fall("log", node, name, at - before_us, before_us + node.outwards_us)
                stops[node] += [at] * ("k2" in names)
            elif event.kind == "lock":
                judge.must_fall("log", node, "k2", at, 0)
            elif event.kind == "demand" and names[0] in node.history:
                happened = node.was(names[0], False, at - node.inwards_us, at)
                judge.check("log", happened, f"there was no {event}", at)
        for node in (node for node in stops if node.interlock and not self.run.lease):
            for rise, fall in judge.spans(node, "k2"):
                if rise + node.inwards_us < fall < self.run.end:  # the master has had time to see it live
                    logged = any(rise <= at <= fall + node.inwards_us for at in stops[node])
                    judge.check("log", logged, f"the stop of {node.name}.k2 is not in the log", fall)
