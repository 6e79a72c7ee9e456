class Mode:
    pass


def optimize() -> Mode:
    raise NotImplementedError
