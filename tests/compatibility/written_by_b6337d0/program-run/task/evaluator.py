def evaluate(program):
    return {"height": 10 - (program.guess() - 4) ** 2}
