# Runs as root inside the guest that scripts/checks/systemd_guest boots. Never run it elsewhere: it
# disrupts and removes the node. The guest has no network card. Its "other host" is a network
# namespace inside it.
set -Euo pipefail
[ -e /etc/systemd/system/checks.service ] || { echo "This is not the test guest." && exit 2; }
config=/etc/fdanode/node.toml
here=192.0.2.1 roof=192.0.2.2 name_server=192.0.2.53

property() { systemctl show --value -p "$2" "fdanode$1"; }

eventually() {
    local end=$((SECONDS + 900))
    while [ $SECONDS -lt $end ]; do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 5
    done
    "$@"
}

replaced() { [ "$(property "$1" MainPID)" != "$2" ] && systemctl is-active "fdanode$1"; }
lines() { journalctl -q -u "fdanode$1" -t "fdanode${1/@/-}" -g "$2" | wc -l || true; }
logged() { [ "$(lines "$1" "$2")" -ge "${3:-1}" ]; }
says() { [[ $(property "$1" StatusText) =~ $2 ]]; }
working() { says -design "^ok: leasing" && says -processing "^ok: [1-9]"; }

prepare() {
    mkdir /etc/fdanode/keys
    fdanode keygen /etc/fdanode/keys/here >/dev/null
    chown -R fdanode /etc/fdanode/keys
    cat >>$config <<TOML
bus.secret_key = "keys/here.key_secret"
bus.sensing.address = "tcp://127.0.0.1:7601"
bus.design.address = "tcp://$here:7602"
bus.processing.address = "tcp://127.0.0.1:7603"
output = { address = "tcp://127.0.0.1:7620", elements = "sum" }
TOML
    for folder in /etc/systemd/system/fdanode{-,@}.service.d; do
        printf '[Service]\nIPAddressAllow=%s\n' $here >"$folder/network.conf"
    done
    systemctl daemon-reload
}

connect() {
    [ ! -e /run/netns/lab ] || return 0
    ip netns add lab
    ip link add bench type veth peer name lab netns lab
    ip address add $here/24 dev bench
    ip link set bench up
}

late_interface() {
    systemctl start --no-block fdanode-design
    eventually logged -design "no such address yet"
    connect
    eventually systemctl is-active fdanode-design
    echo "design started by itself once its interface was up, at restart $(property -design NRestarts)"
}

tcp_with_keys() {
    connect
    systemctl enable --now --no-block fdanode.target
    eventually systemctl is-active fdanode-dashboard
    systemd-analyze security fdanode-dashboard | tail -n 1
    systemctl stop fdanode-dashboard
    eventually working
    systemctl start fdanode@output
    eventually says @output "^ok: not for an antenna"
    for unit in -sensing -design -processing @output; do
        echo "fdanode$unit: user $(ps -o user= -p "$(property $unit MainPID)")," \
            "status '$(property $unit StatusText)'"
        systemd-analyze security "fdanode$unit" | tail -n 1
    done
    [ "$(ss -Hltn '( sport >= 7601 and sport <= 7620 )' | wc -l)" = 4 ]
    # The first bytes of a ZeroMQ greeting ask for the rest, which names the mechanism.
    exec 3<>/dev/tcp/$here/7602
    printf '\xff\0\0\0\0\0\0\0\0\x7f\x03' >&3
    [[ $(head -c 64 <&3 | tr -cd A-Z) == CURVE ]]
    echo "four services listen on tcp, and the bus asks for keys"
}

reloads() {
    systemctl start fdanode-sensing fdanode@output
    systemctl start --job-mode=ignore-dependencies fdanode.target
    ss -Hltn
    for units in 'fdanode-*' fdanode.target; do
        sensing=$(lines -sensing reloaded) output=$(lines @output reloaded)
        systemctl reload "$units"
        eventually logged -sensing reloaded $((sensing + 1))
        eventually logged @output reloaded $((output + 1))
    done
    systemctl stop fdanode@output
    echo "a reload of the target, or of 'fdanode-*', reaches fdanode@output too"
}

faults() {
    for fault in "KILL -design" "STOP -sensing"; do
        read -r signal unit <<<"$fault"
        pid=$(property "$unit" MainPID) began=$SECONDS
        kill "-$signal" "$pid"
        eventually replaced "$unit" "$pid"
        eventually working
        echo "SIG$signal fdanode$unit: transmitting again after $((SECONDS - began)) s"
    done
    journalctl -q -u fdanode-sensing -g "Watchdog timeout"
}

name_lookup() {
    connect
    systemctl stop fdanode-processing
    systemctl start fdanode-sensing
    ip -n lab address add $roof/24 dev lab
    ip -n lab address add $name_server/24 dev lab
    ip -n lab link set lab up
    ip netns exec lab dnsmasq --no-resolv --no-hosts --user=root --address=/roof.test/$roof
    printf 'nameserver %s\noptions timeout:1 attempts:1\n' $name_server >/etc/resolv.conf
    getent hosts roof.test
    systemctl set-property --runtime fdanode-sensing IPAddressAllow=$roof
    cat >>$config <<TOML
sensing.source = "rtl_tcp"
sensing.device = { host = "roof.test", converter_offset_hz = 9.75e9 }
TOML
    systemctl reload fdanode-sensing
    eventually says -sensing "its name cannot be looked up"
    echo "with only the host allowed: $(property -sensing StatusText)"
    systemctl set-property --runtime fdanode-sensing IPAddressAllow=$name_server
    # No server runs there, so a refusal shows that the host was both found and reached.
    eventually says -sensing "Connection refused"
    echo "with the name server allowed too: $(property -sensing StatusText)"
}

bad_file() {
    systemctl stop fdanode-sensing
    pid=$(property -design MainPID)
    echo "nonsense = 1" >>$config
    systemctl reload fdanode-design
    eventually logged -design "keeping the old settings"
    [ "$(property -design MainPID)" = "$pid" ]
    echo "a reload of a bad file kept the old settings"
    systemctl restart fdanode-design || true
    eventually systemctl is-failed fdanode-design
    sleep 5
    [ "$(property -design ActiveState) $(property -design ExecMainStatus)" = "failed 2" ]
    echo "a start on a bad file failed once, with status 2"
}

removal() {
    /src/scripts/install --remove
    if pgrep -u fdanode; then false; fi
    [ ! -e /opt/fdanode ]
    [ -e $config ]
}

# A boot is dear, so one check's failure does not stop the others.
verdict="ALL PASSED"
checks=${CHECKS:-late_interface,tcp_with_keys,reloads,faults,name_lookup,bad_file,removal}
for check in prepare ${checks//,/ }; do
    echo "== $check, at $SECONDS s"
    (
        set -e
        trap 'echo "FAILED at line $LINENO"; journalctl --no-pager -n 60 -u "fdanode*"' ERR
        $check
    )
    [ $? = 0 ] || verdict="FAILED"
done
echo "$verdict"
