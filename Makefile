# `make run PROFILE=release` serves the optimised build.
PROFILE ?= dev

TARGET = $(or $(CARGO_TARGET_DIR),target)

.PHONY: run demo test release-check stress fuzz mutants bench package check-install

run:
	@scripts/with-rust cargo run --locked --profile $(PROFILE) --bin doorward -- serve

demo:
	@scripts/with-rust cargo run --locked --profile $(PROFILE) --example demo

test:
	@scripts/with-rust scripts/test

release-check:
	@scripts/with-rust scripts/release-check

stress:
	@scripts/with-rust scripts/stress

fuzz:
	@scripts/with-rust scripts/fuzz

mutants:
	@scripts/with-rust scripts/mutants

bench:
	@scripts/with-rust scripts/bench

package:
	@scripts/with-rust cargo build --locked --release --package doorward --package doorward-client
	@scripts/package $(TARGET)/release $(TARGET)/packages

# The git check installs what is committed.
check-install: package
	@for file in $(TARGET)/packages/*; do scripts/check-install $$file || exit; done
	@scripts/with-rust scripts/check-install file://$(CURDIR)
