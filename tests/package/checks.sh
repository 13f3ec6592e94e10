#!/usr/bin/env bash
# What the trials of the packages share. Each sources it, and works in a folder of its own.

step() { echo "- $*"; }
fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# expect WHAT COMMAND...
expect() { "${@:2}" || fail "$1"; }
not() { ! "$@"; }

# eventually WHAT COMMAND...
eventually() {
    local deadline=$((SECONDS + 90))
    until "${@:2}" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "waited in vain for $1"
        sleep 0.5
    done
}

end_jobs() {
    jobs -p | xargs -r kill 2>/dev/null || true
    wait
}

# Sets $port.
start_broker() {
    port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    PATH=$PATH:/usr/sbin mosquitto -p "$port" 2>broker.log &
    eventually "the broker" mosquitto_pub -p "$port" -t hello -n
}

# Every message that is retained on a topic or arrives there within two seconds.
messages() { mosquitto_sub -p "$port" -t "busloom/garage/$1" -W 2 2>/dev/null || true; }
says() { [[ $(messages "$1" | tail -n 1) == "$2" ]]; }

# has_true_value DEVICE KEY LOG: the device publishes a number that its simulator has reported in LOG.
has_true_value() {
    local published
    published=$(messages "$1/state" | tail -n 1 | jq --exit-status ".$2 | numbers") &&
        jq --slurp --exit-status "any(.[].values.$2 | numbers; . - $published | fabs < 0.006)" "$3"
}

# does_the_main_job PROGRAM...: reads a simulated charger through TCP, announces it, and writes a setting.
does_the_main_job() {
    start_broker
    "$@" simulate vedirect --scene charger --listen 0 --json >charger.log </dev/null &
    eventually "the simulator" grep -q link charger.log
    cat >busloom.toml <<TOML
name = "garage"
state_dir = "state"
mqtt.url = "127.0.0.1:$port"
[devices.charger]
driver = "vedirect"
link = $(head -n 1 charger.log | jq .link)
writable = true
limits.max_charge_current = [0, 15]
TOML
    "$@" run --config busloom.toml &
    local agent=$!
    eventually "the battery's voltage" has_true_value charger battery_voltage charger.log
    expect "discovery" grep -q battery_voltage <(mosquitto_sub -p "$port" -t 'homeassistant/#' -W 2 2>&1)
    eventually "a confirmed write" "$@" set --config busloom.toml charger max_charge_current 7
    kill $agent
    expect "a clean stop" wait $agent
    expect "offline after the stop" says status offline
    end_jobs
}
