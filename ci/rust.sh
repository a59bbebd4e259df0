# shellcheck shell=sh
# Sourced from the project's root. Selects a Rust that is new enough, if this machine has one,
# without changing the user's default.

rust_needed=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin

has() { command -v "$1" >/dev/null; }

is_new_enough() {
    printf '%s\n' "$rust_needed" "$1" | sort --version-sort --check=quiet
}

has_rust() {
    has cargo && is_new_enough "$(rustc --version 2>/dev/null | cut -d' ' -f2)"
}

if ! has_rust && has rustup && rustup toolchain list | grep -q "^${rust_needed}[.-]"; then
    export RUSTUP_TOOLCHAIN="$rust_needed"
    PATH=$(dirname "$(rustup which cargo)"):$PATH
fi
