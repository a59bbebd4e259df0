# Each target first installs what it lacks, and says so. See ci/setup.

# More options, as in `make run ARGS='--accel tcg --jobs 1'` or `make bench ARGS='--only boot'`.
ARGS =
# `make run PROFILE=dev` shares its build with `make test`.
PROFILE = release
run: PROFILE = quick

CARGO = ci/cargo
BUILT = $(or $(CARGO_TARGET_DIR),target)
SMRLAB = $(BUILT)/$(subst dev,debug,$(PROFILE))/smrlab
SCRIPTS = .ci/run ci/cargo ci/check-install ci/deb ci/setup ci/slurm $(wildcard ci/*.sh orchestrator/harness/page/*.sh)

.PHONY: bench deb run build test lint
.NOTPARALLEL:

run: build
	$(SMRLAB) run strategies-in-guests strategies --out results $(ARGS)
	@echo
	@$(SMRLAB) compare results --metric steady.fs.total_write_amplification | tail -n 1

build:
	@ci/setup run
	$(CARGO) build --locked --profile $(PROFILE) --package smrlab
	$(SMRLAB) doctor --fetch-kernel

test:
	@ci/setup test
	$(CARGO) test --locked --workspace --no-run
	$(BUILT)/debug/smrlab doctor --fetch-kernel
	$(CARGO) test --locked --workspace --no-fail-fast

bench:
	@ci/setup bench
	$(CARGO) build --locked --profile $(PROFILE) --package smrlab --package smrlab-bench
	$(SMRLAB) doctor --fetch-kernel >/dev/null
	$(SMRLAB)-bench $(SMRLAB) $(ARGS)
	$(dir $(SMRLAB))coding-rates

deb:
	@ci/setup deb
	$(CARGO) build --locked --profile $(PROFILE) --package smrlab
	ci/deb $(SMRLAB)

lint:
	@ci/setup lint
	$(CARGO) fmt --all --check
	shellcheck --external-sources $(SCRIPTS)
	npm run --prefix orchestrator/harness/page --silent lint
	$(CARGO) clippy --locked --workspace --all-targets -- --deny warnings
