def pytest_collection_modifyitems(items):
    """The tests that compile take longest. When they start first, parallel workers end together."""
    items.sort(key=lambda item: item.path.parent.name != "native")
