"""A run's life: start, resume, outages, progress and stopping. (`evolver.run` is a function.)"""
