# shellcheck shell=bash
# Installs what is missing, from Debian's packages. Sourced by the other scripts.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
readonly root
readonly dependencies_dir=$root/build/dependencies
readonly postgres_major=${EFM_POSTGRES_MAJOR:-15}

readonly build_packages=(
    ca-certificates ccache cmake g++ ninja-build pkg-config
    libboost1.81-dev libcli11-dev libcurl4-openssl-dev libmnl-dev libpq-dev libpqxx-dev libpugixml-dev
    libspdlog-dev libssl-dev libsystemd-dev nlohmann-json3-dev zlib1g-dev
    "postgresql-server-dev-$postgres_major"
)

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        sudo "$@"
    fi
}

is_installed() {
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

install_packages() {
    local missing=() package
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    echo "Installing ${missing[*]}"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --yes --no-install-recommends --no-upgrade "${missing[@]}" >/dev/null
}

# Installs the server's programs without the default database that Debian would create and start.
install_postgres() {
    is_installed "postgresql-$postgres_major" && return 0
    install_packages postgresql-common
    local override=/etc/postgresql-common/createcluster.d/efm-no-main-cluster.conf status=0
    as_root mkdir -p "$(dirname "$override")"
    echo "create_main_cluster = false" | as_root tee "$override" >/dev/null
    install_packages "postgresql-$postgres_major" || status=$?
    as_root rm "$override"
    return "$status"
}

# Debian 12 has libraft 0.22 in backports only. A private source list leaves the machine's own alone.
unpack_libraft() {
    local target=$dependencies_dir/libraft apt_dir=$dependencies_dir/apt mirror
    [[ -f $target/usr/include/raft.h ]] && return 0
    echo "Unpacking libraft from bookworm-backports"
    mirror=$(debian_mirror)
    if [[ -z $mirror ]]; then
        as_root apt-get update -qq
        mirror=$(debian_mirror)
    fi
    rm -rf "$apt_dir" "$target" "$target.partial"
    mkdir -p "$apt_dir"/{lists/partial,parts,cache}
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror bookworm-backports main" \
        >"$apt_dir/sources.list"
    local options=(-qq -o "Dir::Etc::SourceList=$apt_dir/sources.list" -o "Dir::Etc::SourceParts=$apt_dir/parts"
        -o "Dir::State::Lists=$apt_dir/lists" -o "Dir::Cache=$apt_dir/cache" -o "APT::Sandbox::User=$(id -un)")
    apt-get "${options[@]}" update
    (cd "$apt_dir" && apt-get "${options[@]}" download libraft-dev/bookworm-backports)
    dpkg-deb --extract "$apt_dir"/libraft-dev_*.deb "$target.partial"
    mv "$target.partial" "$target"
    rm -rf "$apt_dir"
}

debian_mirror() {
    # shellcheck disable=SC2016  # apt expands the field itself
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Codename: bookworm' | sed -n 1p
}

install_build_dependencies() {
    install_packages "${build_packages[@]}"
    unpack_libraft
}
