# Starts Debian's PostgreSQL and MariaDB where they are down. The tests connect as postgres and
# root with no password; to use other servers or accounts, set POSTGRES_URL and MARIADB_URL.

is_listening() {
  (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

wait_for() {
  local name=$1
  shift
  for _ in {1..60}; do
    "$@" >/dev/null 2>&1 && return
    sleep 1
  done
  echo "$name did not start within a minute." >&2
  return 1
}

require() {
  [ -e "$1" ] && return
  echo "No local server at $1. Install one, or name another in $2." >&2
  return 1
}

start_postgres() {
  is_listening 5432 && return
  require /etc/postgresql POSTGRES_URL
  pg_ctlcluster --skip-systemctl-redirect "$(ls /etc/postgresql | tail -n 1)" main start
  wait_for PostgreSQL pg_isready --host 127.0.0.1
}

start_mariadb() {
  is_listening 3306 && return
  require /usr/sbin/mariadbd MARIADB_URL
  start-stop-daemon --start --oknodo --background --exec /usr/sbin/mariadbd
  wait_for MariaDB mariadb-admin --host 127.0.0.1 --user root ping
}
