"""The joint Riccati recursion against the Hessian's products, and crowds against their geometry."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import sim
from solvers import exact
from solvers.continuation import CORRECTED, OK
from solvers.joint.structures import MOST_VARIABLES, ROOT
from solvers.newton import convexify, find_direction
from solvers.optimality import evaluate, multiply, precondition
from support import own_problems
from support.solver_problems import problem_of

SEPARATION = 0.3


def robots(places, **settings):
    """Those of `swap`, each at its goal."""
    agents = [{"state": {"x": x, "y": y}, "parameters": {"goal": [x, y, 0.0]}} for x, y in places]
    return sim.load_scenario("swap", {"agents": agents} | settings)


def lattice(count, spacing, left=0.0):
    side = math.ceil(math.sqrt(count))
    return [(left + spacing * (i % side), spacing * (i // side - side // 2)) for i in range(count)]


def paths_of(problem):
    evaluate(problem, problem.plan, False)
    return np.array([block.path[:2, : block.steps + 1] for block in problem.blocks])


def least_distance(paths):
    return min(pdist(places).min() for places in paths.transpose(2, 0, 1))


def linearised(scenario, spread):
    random = np.random.default_rng(5)
    problem = problem_of(scenario)
    problem.plan[:] = spread * random.normal(size=problem.plan.size)
    exact.prepare(problem, 1000.0, True)
    assert convexify(problem)
    return problem, random.normal(size=problem.plan.size)


@pytest.mark.parametrize(
    "scenario",
    [own_problems.grid, own_problems.convoy, lambda: "tanks", lambda: robots(lattice(7, 0.29))],
)
def test_the_factors_invert_the_whole_hessian(scenario):
    problem, vector = linearised(scenario(), 0.05)
    product, found = np.zeros((2, vector.size))
    multiply(problem, vector, 0.0, product)
    precondition(problem, product + problem.damping * vector, found)
    assert problem.is_inverted
    assert not problem.joint.groups[0].table[:, ROOT].any()
    assert found == pytest.approx(vector, abs=1e-5)


def test_a_problem_too_large_for_one_group_is_left_to_conjugate_gradients():
    problem, product = linearised(robots(lattice(36, 0.3)), 0.02)
    sizes = np.bincount(problem.joint.groups[0].table[:, ROOT])
    assert 1 < sizes.max() <= MOST_VARIABLES // 5
    assert not problem.is_inverted
    assert find_direction(problem, 300)
    multiply(problem, problem.space.direction, 0.0, product)
    gradient = problem.space.residual
    assert np.linalg.norm(product + gradient) < 0.01 * np.linalg.norm(gradient)


@pytest.mark.parametrize("count", [12, 16])
def test_a_start_converges_whose_way_leads_through_parked_robots(count):
    """The first, soft plan goes through their centres, where the constraints have no slope."""
    places = lattice(count, 0.4)
    problem = problem_of(robots(places, **{"agents.1.parameters.goal": [2.0, places[0][1], 0.0]}))
    exact.start(problem)
    assert problem.status == OK
    assert least_distance(paths_of(problem)) > SEPARATION - 1e-3


# The first robot has sixteen behind it, and as many further ahead who are nearer to each other.
CROWD = [(0.0, 0.02), *lattice(16, 0.31, left=-1.25), *lattice(16, 0.31, left=1.45)]


def send_ahead(problem):
    """From rest, so that those in its way are not among its nearest."""
    exact.start(problem)
    assert problem.graph.live_count <= 12 * problem.count
    problem.blocks[0].parameters[2] = 4.0  # the goal's x
    exact.step(problem, 0.1)
    assert problem.status == CORRECTED
    return paths_of(problem)


def test_a_plan_that_jumps_into_far_members_of_a_crowd_keeps_its_distance():
    paths = send_ahead(problem_of(robots(CROWD)))
    assert paths[0, 0, -1] > 1.45 - SEPARATION
    assert least_distance(paths) > SEPARATION - 1e-3


def test_an_agent_alone_takes_half_of_the_slack_to_far_members_of_a_crowd():
    problem = problem_of(robots(CROWD), members=[0], answering=np.ones(len(CROWD), np.int64))
    space, others = problem.space, np.array(CROWD[1:])[:, :, None]
    space.neighbour_count = count = len(others)
    space.neighbour_agents[:count], space.neighbour_paths[:count, :2] = range(1, count + 1), others

    def slack(path):
        return ((path - others) ** 2).sum(axis=1) - SEPARATION**2

    shares = slack(send_ahead(problem)[0]) / slack(np.array(CROWD[0])[:, None])
    assert shares.min() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    "scheme", ["centralized", pytest.param("decentralized", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_over_500_agents_keep_exact_pair_constraints(scheme):
    places = lattice(510, 0.4)
    settings = {"duration": 0.7, "record": "states", "controller.scheme": scheme}
    settings |= {"agents.1.parameters.goal": [0.35, places[0][1], 0.0]}
    settings |= {"network.range": 1.0} if scheme == "decentralized" else {}
    run = sim.run(robots(places), settings)
    last = run.states[["x", "y"]].tail(len(places)).to_numpy()
    assert last[0, 0] > 0.05
    assert pdist(last).min() > SEPARATION - 0.003
    assert run.summary["solver_failures"] == 0
