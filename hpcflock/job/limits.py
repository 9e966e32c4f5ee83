"""The largest inputs that are accepted. docs/limits.md lists them for users."""

MAX_PARTICLES = 2 * 10**9
MAX_STEPS = 10**15
MAX_RUNS = 10**7
MAX_SEED = 2**63 - 1
MAX_TOML_BYTES = 16 << 20
