# Runs as root inside the guest that scripts/check_systemd_guest boots. Never run it elsewhere: it
# installs and removes the node.
set -euo pipefail
[ -e /etc/systemd/system/checks.service ] || { echo "This is not the test guest." && exit 2; }
trap 'echo "FAILED at line $LINENO"; journalctl --no-pager -n 80 -u "fdanode*"' ERR
config=/etc/fdanode/node.toml

property() { systemctl show --value -p "$2" "fdanode-$1"; }

eventually() {
    for _ in $(seq 300); do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 0.2
    done
    "$@"
}

replaced() { [ "$(property "$1" MainPID)" != "$2" ] && systemctl is-active "fdanode-$1"; }
logged() { [ -n "$(journalctl -q -u "fdanode-$1" -p "$2" -g "$3")" ]; }

# An emulated processor is tens of times slower, so the node gets a slower scene.
mkdir -p /etc/fdanode
cat >$config <<'TOML'
sensing.sweep_interval_s = 1
planner = { stale_s = 10, lease_s = 5 }
processing = { block_interval_s = 5, pulses = 16 }
scene.emitters = [{ frequency_hz = 10_002_400_000 }]
TOML
/src/scripts/install
grep -q sweep_interval_s $config
systemctl enable --now fdanode.target
eventually fdanode status
fdanode status
for service in sensing design processing dashboard; do
    echo "$service: user $(ps -o user= -p "$(property $service MainPID)")," \
        "status '$(property $service StatusText)'"
    systemd-analyze security "fdanode-$service" | tail -n 1
done

for signal in KILL STOP; do
    for service in sensing design processing; do
        pid=$(property $service MainPID) began=$SECONDS
        kill -$signal "$pid"
        eventually replaced $service "$pid"
        eventually fdanode status
        echo "SIG$signal $service: healthy again within $((SECONDS - began + 1)) s"
    done
done

printf '\n[record]\ndirectory = "/var/lib/fdanode/recordings"\n' >>$config
systemctl start fdanode@record fdanode@metrics
eventually fdanode inspect /var/lib/fdanode/recordings
python3 -c 'import urllib.request as r; assert b"fdanode_muted" in r.urlopen("http://127.0.0.1:9642/metrics").read()'
echo "the recorder writes, and the exporter answers"

pid=$(property design MainPID)
echo "nonsense = 1" >>$config
systemctl reload fdanode-design
eventually logged design err "keeping the old settings"
[ "$(property design MainPID)" = "$pid" ]
eventually fdanode status
echo "a reload of a bad file kept the old settings"

systemctl restart fdanode-design || true
eventually systemctl is-failed fdanode-design
sleep 5
[ "$(property design ActiveState) $(property design ExecMainStatus)" = "failed 2" ]
echo "a start on a bad file failed once, with status 2"

/src/scripts/install --remove
if pgrep -u fdanode; then false; fi
[ ! -e /opt/fdanode ]
[ -e $config ]
echo "ALL PASSED"
