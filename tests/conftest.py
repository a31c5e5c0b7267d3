def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    laws = parser.getgroup("laws")
    laws.addoption("--scenarios", type=int, default=20, help="generated scenarios for each law")
    laws.addoption("--first-seed", type=int, default=0, help="of the generated scenarios")


def pytest_collection_modifyitems(config, items):
    slow = [
        item for item in items if item.get_closest_marker("slow") and not config.getoption("slow")
    ]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("first_seed", "scenarios"))
        # This scope has all laws take a scenario before the next, so that they share its run.
        metafunc.parametrize("case", range(first, first + count), scope="session")
