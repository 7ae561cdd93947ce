# shellcheck shell=bash
# The steps that scripts/check and .ci/run share, and the summary with which both end.
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"
# shellcheck source=scripts/peers/packages.sh
source "$root/scripts/peers/packages.sh"
cd "$root"

output=$work/output
: >"$output"
step_times=()
running_step=

# step NAME COMMAND...: runs and times COMMAND, and keeps a copy of what it prints in $output.
# If COMMAND fails, the script ends.
step() {
    echo "== $1"
    running_step=$1
    step_start=$SECONDS
    # This must not become part of a condition, where bash would ignore a failure inside a function.
    "${@:2}" 2>&1 | tee -a "$output"
    end_step ""
}

# end_step REMARK: prints the time of the running step, and notes it for the summary.
end_step() {
    local seconds=$((SECONDS - step_start))
    echo "== $running_step took $seconds s"
    step_times+=("$(printf '%6d s  %s%s' "$seconds" "$running_step" "$1")")
    running_step=
}

# Prints "NAME: WHY" for each test that the steps so far did not run.
#
# A test that finds that it cannot run prints "SKIPPED NAME: WHY", which may land in the middle of a
# line of the test harness. A test with #[ignore] counts too, until a script that runs it prints "ok: NAME".
skipped_tests() {
    sed --null-data 's/SKIPPED \([^\n]*\)\n//g' "$output" >"$work/other-lines"
    sed -n 's/.*SKIPPED //p' "$output" >"$work/skipped"
    awk '
        FILENAME == ARGV[1] { print; sub(/: .*/, ""); is_accounted_for[$0] = 1; next }
        /^ok: / { is_accounted_for[substr($0, 5)] = 1 }
        /^test .* \.\.\. ignored/ { at = index($0, " ... "); ignored[substr($0, 6, at - 6)] = substr($0, at + 5) }
        END { for (name in ignored) if (!(name in is_accounted_for)) print name ": " ignored[name] }
    ' "$work/skipped" "$work/other-lines" | sort -u
}

print_summary() {
    local status=$?
    local skipped verdict=passed
    [[ -z $running_step ]] || end_step " (FAILED)"
    ((status == 0)) || verdict=FAILED
    mapfile -t skipped < <(skipped_tests)
    echo
    echo "== Summary"
    printf '%s\n' "${step_times[@]}"
    echo "Skipped tests: ${#skipped[@]}"
    ((${#skipped[@]} == 0)) || printf '    %s\n' "${skipped[@]}"
    echo "$0 $verdict in $SECONDS s"
}
trap 'print_summary; clean_up' EXIT

# The fuzz targets are a workspace of their own, which `--all` and `--workspace` do not reach.
check_format() {
    cargo fmt --all --check
    cargo fmt --manifest-path engine/fuzz/Cargo.toml --check
}

lint_fuzz_targets() {
    local target profiles
    target=$(target_dir)
    profiles=$(workspace_profiles)
    cargo clippy --manifest-path engine/fuzz/Cargo.toml --target-dir "$target" --config "$profiles" \
        --locked --all-targets -- -D warnings
}

lint_scripts() {
    grep -rlZE '^(#!.*\b(ba)?sh\b|# shellcheck shell=)' .ci scripts engine/packaging |
        xargs -0 shellcheck --external-sources
}

lint_python() {
    local files linters cache
    mapfile -t files < <(find bench scripts -name '*.py')
    need_python_packages lint-requirements.txt
    linters=$python_bin
    need_python_packages requirements.txt
    cache=$(target_dir)/mypy
    "$linters/ruff" format --config scripts/peers/ruff.toml --no-cache --diff "${files[@]}"
    "$linters/ruff" check --config scripts/peers/ruff.toml --no-cache "${files[@]}"
    "$linters/mypy" --strict --python-executable "$python_bin/python" --cache-dir "$cache" "${files[@]}"
}

lint_javascript() {
    need_matter_programs
    env --chdir "$work/matter" node_modules/.bin/biome ci --error-on-warnings --colors off
    env --chdir "$work/matter" node_modules/.bin/tsc
}

# Every name in the "Test" column of docs/conformance.md must be a #[test] function below engine/, loadgen/ or bench/.
cited_tests_exist() {
    local cited missing
    # shellcheck disable=SC2016
    cited=$(awk -F'|' '!/^\|/ { in_table = 0 } in_table { print $(NF - 1) } /\| Tests? \|$/ { in_table = 1 }' \
        docs/conformance.md | grep -oP '`(\w+::)*\K\w+(?=`)' | sort -u) ||
        die "docs/conformance.md has no table with test names in a last column headed \"Test\""
    grep -rhzoP --include='*.rs' --exclude-dir=target '#\[test\]\s*(#\[.*\]\s*)*fn \K\w+' engine loadgen bench |
        tr '\0' '\n' | sort -u >"$work/tests"
    missing=$(comm -23 - "$work/tests" <<<"$cited")
    [[ -z $missing ]] || die "docs/conformance.md cites names that are not tests:"$'\n'"$missing"
    echo "ok: all $(wc -l <<<"$cited") tests that docs/conformance.md cites exist"
}

# Installs the linters that are missing, and runs the steps that check format and lints.
run_lints() {
    need_toolchain
    if ! { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1; then
        rustup component add rustfmt clippy || die "it needs rustfmt and clippy"
    fi
    need shellcheck shellcheck

    step "format" check_format
    step "shellcheck" lint_scripts
    step "ruff and mypy" lint_python
    step "biome and tsc" lint_javascript
    step "cited tests" cited_tests_exist
    step "clippy" cargo clippy --workspace --locked --all-targets -- -D warnings
    step "clippy on the fuzz targets" lint_fuzz_targets
}
