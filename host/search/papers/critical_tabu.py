"""The tabu search of Bürgy & Bülbül (2017), section 4: reverse one critical arc at a time."""

from gpujit.host.search.run import Search
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.shop.network import Shop

TENURE = 16  # the paper's maxL
SAMPLE = 15  # the paper's maxS


def critical_arc_tabu(search: Search, shop: Shop) -> None:
    """With no critical arc at all and no setups, the cost is the search's lower bound, so it has stopped as optimal."""
    flow = Flow(shop)
    flow.time_within(search.best.sequence, search.running)
    replaced: dict[tuple[int, int], int] = {}  # when each arc was last reversed
    while search.running():
        nodes = search.rng.permutation(flow.critical_arcs()[1])[:SAMPLE]
        if not len(nodes):
            search.stop("local optimum")
            return
        scores = flow.swap_scores(nodes).tolist()
        arcs = list(zip(nodes.tolist(), flow.next_on_machine[nodes].tolist(), strict=True))
        # Of tabu moves the oldest goes first. Aspiration: one that gives a new best is not tabu.
        waits = [max(0, replaced.get(arc[::-1], -TENURE) + TENURE - search.iterations) for arc in arcs]
        _, score, k = min((0 if s < search.best.score else waits[k], s, k) for k, s in enumerate(scores))
        flow.swap_scores(nodes[k : k + 1], keep=True)
        replaced[arcs[k]] = search.iterations + 1
        if score < search.best.score:
            sequence = flow.sequence(flow.next_on_machine)
            search.offer(search.problem.in_route_order(sequence), None if search.problem.after else score)
        search.tick(len(nodes))
