#!/bin/sh
# Builds three test hosts, as the first process of new namespaces. hosts.py starts it.
# Usage: hosts.sh FOLDER MILLISECONDS_OF_DELAY
set -eu
folder=$1 delay=$2
mkdir "$folder/tmp"
printf '127.0.0.1 localhost\n192.0.2.1 node1\n192.0.2.2 node2\n192.0.2.3 node3\n' > "$folder/hosts"
ip link add switch type bridge
ip link set switch up

# Kernels may lack netem, so a pair of tap devices with VDE's wirefilter between them adds the delay.
join_with_delay() {
    ip link add "near$1" type bridge
    ip tuntap add "in$1" mode tap
    ip tuntap add "out$1" mode tap
    ip link set "near$1" up
    ip link set "link$1" master "near$1" up
    ip link set "in$1" master "near$1" up
    ip link set "out$1" master switch up
    vde_switch --daemon --hub --tap "in$1" --sock "$folder/wire$1" < /dev/null > /dev/null 2>&1
    until [ -e "$folder/wire$1/ctl" ]; do sleep 0.02; done
    sleep infinity | wirefilter -v "$folder/wire$1:tap://out$1" -d "$delay" > /dev/null 2>&1 &
}

for n in 1 2 3; do
    unshare --net --uts --ipc --mount sh -ec "
        hostname node$n
        mount -t sysfs sys /sys
        mount -t tmpfs shm /dev/shm
        mount -t tmpfs tmp '$folder/tmp'
        mount --bind '$folder/hosts' /etc/hosts
        echo \$\$ > '$folder/node$n.pid'
        exec sleep infinity" > /dev/null &
    host=$!
    until [ -s "$folder/node$n.pid" ]; do kill -0 $host; sleep 0.02; done
    ip link add "link$n" type veth peer name eth0 netns $host
    if [ "$delay" = 0 ]; then ip link set "link$n" master switch up; else join_with_delay $n; fi
    nsenter --target $host --net sh -ec "
        ip address add 192.0.2.$n/24 dev eth0
        ip link set eth0 up
        ip link set lo up"
done

# Launchers call this in place of ssh.
cat > "$folder/remote-shell" << END
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
host=\$(cat '$folder'/"\$1".pid) || exit 255
shift
exec nsenter --target \$host --net --uts --ipc --mount env TMPDIR='$folder/tmp' sh -c "\$*"
END
chmod +x "$folder/remote-shell"

echo ready
read -r _ || true
rm -rf "$folder"
