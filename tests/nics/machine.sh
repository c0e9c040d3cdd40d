# shellcheck shell=bash
# A small Debian machine under QEMU's software emulation, with Swerve's package on it. Source it.

tools=$PWD/target/nics
work=/run/nics

# QEMU and the kernel are unpacked, not installed: installing them would change how this machine
# boots, and can remove packages that conflict.
fetch_tools() {
    local kernel libraries qemu=(qemu-system-{x86,common,data} seabios)
    mapfile -t libraries < <(apt-cache depends qemu-system-x86 | awk '/^ *Depends: lib/ { print $2 }')
    install_packages busybox cpio systemd "${libraries[@]}"
    [[ ! -e $tools/complete ]] || return 0
    as_root apt-get --quiet update
    kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends:/ { print $2 }')
    rm -rf "$tools"
    mkdir -p "$tools"
    (cd "$tools" && apt-get --quiet download "$kernel" "${qemu[@]}")
    for archive in "$tools"/*.deb; do
        dpkg-deb --fsys-tarfile "$archive" | tar -xC "$tools" --exclude='*/kernel/[fns]*' \
            --exclude='*/drivers/'{gpu,infiniband,media,net,scsi}
        rm "$archive"
    done
    touch "$tools/complete"
}

# Copies programs or libraries, and the libraries that they need, into the image.
add_programs() {
    { printf '%s\n' "$@" && ldd "$@" | grep -o '/[^ :]* ' | tr -d ' '; } |
        grep -v "^$image" | sort -u | xargs cp --parents --dereference --target-directory "$image"
}

# The image has only those of DPDK's drivers that the package depends on.
make_image() {
    local package=$1 image=$work/image drivers
    mkdir -p "$image"/{bin,dev,modules,proc,run,sys,tmp,var/{lib,tmp},etc/systemd/system/swerve.service.d}
    dpkg-deb --extract "$package" "$image"
    mapfile -t drivers < <(dpkg-deb --field "$package" Depends | grep -o 'librte-[a-z0-9-]*' |
        xargs dpkg --listfiles | grep '/pmds-.*/.*\.so\.[0-9]*\.[0-9]*$')
    add_programs "$image/usr/bin/swerve" /bin/{busybox,systemctl,systemd-sysusers} \
        /lib/systemd/systemd "${drivers[@]}"
    for module in irqbypass vfio vfio_iommu_type1 vfio_virqfd vfio-pci-core vfio-pci uio uio_pci_generic; do
        find "$tools/lib/modules" -name "$module.ko" -exec cp {} "$image/modules" \;
    done
    ln -s busybox "$image/bin/sh"
    install tests/nics/init "$image/init"
    install -m 644 /etc/os-release "$image/etc"
    (cd "$image" && find . | cpio --quiet --create --format=newc --owner=0:0) >"$work/initramfs"
}

# Arguments are QEMU devices. NIC N is 00:0(N+1).0, cabled to the tap `nicN` in this namespace.
boot() {
    local nics=() index=0
    for device; do
        nics+=(-netdev "tap,id=nic$index,ifname=nic$index,script=no,downscript=no,vnet_hdr=off"
            -device "$device,netdev=nic$index,addr=$((index + 1)),romfile=")
        ((++index))
    done
    mkfifo "$work"/{shell.in,shell.out,monitor.in}
    touch "$work/monitor.out"
    exec {commands}<>"$work/shell.in" {answers}<>"$work/shell.out"
    QEMU_MODULE_DIR=$tools/usr/lib/x86_64-linux-gnu/qemu "$tools/usr/bin/qemu-system-x86_64" \
        -L "$tools/usr/share/qemu" -L "$tools/usr/share/seabios" \
        -nodefaults -display none -no-reboot -accel tcg -cpu Nehalem -smp 2 -m 1536 \
        -machine q35,kernel-irqchip=split -device intel-iommu,intremap=on,aw-bits=48 "${nics[@]}" \
        -kernel "$tools"/boot/vmlinuz-* -initrd "$work/initramfs" \
        -append 'console=ttyS0 quiet panic=-1 no_timer_check cryptomgr.notests mitigations=off intel_iommu=on iommu=pt' \
        -serial "file:$work/console" -serial "pipe:$work/shell" -monitor "pipe:$work/monitor" ||
        echo 'QEMU has ended' >"$work/shell.out" &
    await_answer
    is_answering=true
}

await_answer() {
    local line
    while read -r -t 600 -u "$answers" line && [[ $line != 'QEMU has ended' ]]; do
        [[ $line != 'exit status '* ]] || return "${line##* }"
        echo "$line"
    done
    is_answering=false
    fail "the emulated machine does not answer"
}

show_logs() {
    cat "$work/console"
    if ${is_answering:-false}; then
        guest cat /run/swerve.log
    fi
}

# Runs a line of shell in the machine, and has its output and exit status.
guest() {
    echo "$*" >&"$commands"
    await_answer
}

set_link() {
    echo "set_link nic$1 $2" >"$work/monitor.in"
}
