# Sourced by the checks that install evolver afresh, into `environment` in a scratch folder.
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

# Leaves what it prints in `output`, and shows that only on a failure.
evolver() {
  XDG_CACHE_HOME="$scratch/cache" environment/bin/evolver "$@" >output 2>errors && return
  cat output errors >&2
  echo "In $0, this failed: evolver $*" >&2
  return 1
}

# From a user's log to an exported filter.
main_job() {
  local log="$checkout/tests/compatibility/written_by_0_1/cgp-run/task/data.csv"
  evolver --help
  evolver task new gps --from-csv "$log" --observed gps_x,gps_y --truth true_x,true_y --group track
  evolver run gps --max-iterations 1 --workers 1 --out first --sandbox local
  evolver eval gps first/best.py --sandbox local
  evolver report first --export figures
  evolver apply first "$log" --out estimates.csv --sandbox local
  evolver export first --to c --out c
  evolver export first --to python --out python
  evolver audit kalman
}
