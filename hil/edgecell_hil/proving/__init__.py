"""The proving ground: a seeded population of simulated batteries, and how an estimator fares on it."""
