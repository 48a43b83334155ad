#!/usr/bin/env bash
# A throwaway Postgres on the port in $1. It prints its data folder, then takes pg_ctl's start, stop
# and restart, and crash, on standard input, one to a line. When that closes, it stops and is removed.
set -euo pipefail
port=$1
# The one on the path, or else Debian's newest.
if ! command -v initdb >/dev/null; then
    for bin in /usr/lib/postgresql/*/bin; do PATH=$bin:$PATH; done
fi
data=$(mktemp -d /tmp/admin-auth-postgres.XXXXXX)
cd /

as_owner() { "$@"; }
# Postgres refuses to run as root.
if ((EUID == 0)); then
    chown nobody "$data"
    as_owner() { setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups "$@"; }
fi
control() {
    local arguments=(-m fast "$1")
    # Every process ends at once, and the next start recovers from the log.
    [[ $1 != crash ]] || arguments=(-m immediate stop)
    as_owner pg_ctl -D "$data" -l "$data/log" -w "${arguments[@]}" </dev/null >/dev/null
}
trap 'control stop 2>/dev/null; rm -rf "$data"' EXIT
trap exit INT TERM HUP PIPE

password=$(mktemp)
echo test-password >"$password"
chmod a+r "$password"
as_owner initdb -D "$data" -U test --pwfile="$password" -A password -E UTF8 --locale=C.UTF-8 --no-sync >/dev/null
rm "$password"
cat >>"$data/postgresql.conf" <<CONF
port = $port
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
max_connections = 400
fsync = off
CONF
echo "$data"
while read -r command; do
    control "$command" || { cat "$data/log" >&2 && exit 1; }
    echo ok
done
