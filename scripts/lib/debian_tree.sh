# shellcheck shell=bash
# Minimal Debian systems in folders, kept between runs. Sourced after dependencies.sh.

readonly trees_dir=${EFM_TREES:-/var/cache/efm-trees}

# in_tree TREE COMMAND... runs a command as root in a tree. Whatever it mounts or starts ends with it.
in_tree() {
    local tree=$1
    shift
    as_root unshare --pid --fork --mount-proc --root="$tree" --wd=/ \
        env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive "$@"
}

# make_tree SUITE makes $trees_dir/SUITE from the mirror that this machine's apt uses, unless it is there.
make_tree() {
    local suite=$1 tree=$trees_dir/$1
    [[ -d $tree ]] && return 0
    install_packages debootstrap
    echo "Making $tree"
    as_root rm -rf --one-file-system "$tree.partial"
    as_root mkdir -p "$trees_dir"
    as_root unshare --mount --pid --fork --mount-proc \
        debootstrap --variant=minbase "$suite" "$tree.partial" "$(debian_mirror)" | sed '/^I: /d'
    as_root install -m 755 /dev/stdin "$tree.partial/usr/sbin/policy-rc.d" <<<$'#!/bin/sh\nexit 101'
    as_root install -D -m 644 /dev/stdin "$tree.partial/etc/postgresql-common/createcluster.d/no-main-cluster.conf" \
        <<<"create_main_cluster = false"
    as_root mv "$tree.partial" "$tree"
}

# apt_for_tree TREE ARGUMENT... has this machine's apt, whose settings suit its mirror, download for a tree.
apt_for_tree() {
    local tree=$1
    shift
    as_root apt-get -qq --yes --no-install-recommends --download-only -o APT::Sandbox::User=root \
        -o "Dir::Etc::SourceList=$tree/etc/apt/sources.list" -o "Dir::Etc::SourceParts=$tree/etc/apt/sources.list.d" \
        -o "Dir::State=$tree/var/lib/apt" -o "Dir::State::status=$tree/var/lib/dpkg/status" \
        -o "Dir::Cache=$tree/var/cache/apt" "$@" >/dev/null
}

# install_in_tree SUITE DEPENDENCY... installs what is missing. It starts no service and creates no database.
install_in_tree() {
    local tree=$trees_dir/$1
    shift
    apt_for_tree "$tree" update
    apt_for_tree "$tree" satisfy "$@"
    in_tree "$tree" apt-get satisfy -qq --yes --no-install-recommends --no-download \
        -o Dpkg::Options::=--force-unsafe-io -o Dpkg::Use-Pty=false "$@" >/dev/null
    in_tree "$tree" apt-get clean
}
