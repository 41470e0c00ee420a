"""The Japanese catalogue: `make messages` keeps it in step with the source, and the tests here check it."""
