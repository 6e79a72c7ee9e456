def anneal() -> None:
    raise NotImplementedError
