# shellcheck shell=sh disable=SC2154
# --- Packages, users, folders and tasks ---

# ensure_packages NAME...: a name that ends in ? is installed only where the distribution has it.
ensure_packages() {
  missing=
  for package; do
    case $package in
      *\?) [ -z "$missing" ] || missing="$missing $package" ;;
      *) package_installed "$package" || {
        report create package "$package"
        missing="$missing $package"
      } ;;
    esac
  done
  # shellcheck disable=SC2086
  if planning; then planned_packages=${planned_packages:-}$missing; elif [ -n "$missing" ]; then (set -f && install_packages $missing); fi
}

# Prints the names, but for the optional ones that the distribution lacks.
offered() {
  for package; do
    case $package in *\?) is_offered "${package%?}" || continue ;; esac
    echo "${package%\?}"
  done
}

# At the end of a plan: reports what would keep its packages from being installed.
# shellcheck disable=SC2086
expect_packages() { [ -z "${planned_packages:-}" ] || ${conflict_is_named:-false} || (set -f && try_packages $planned_packages); }

# ensure_user NAME HOME: a system user, with a group of the same name, that cannot log in.
ensure_user() {
  id "$1" >/dev/null 2>&1 && return
  report create user "$1"
  planning && return
  remember user "$1"
  add_user "$1" "$2"
}

# ensure_directory PATH MODE OWNER
ensure_directory() {
  if [ ! -d "$1" ]; then
    report create directory "$1"
  elif has_mode "$@"; then
    return
  else
    report update directory "$1"
  fi
  planning && return
  make_folder "$1"
  chown "$3" "$1"
  chmod "$2" "$1"
}

# A folder that is a disk of its own has an empty lost+found from the start.
holds_data() {
  for held in "$1"/* "$1"/.[!.]* "$1"/..?*; do
    exists "$held" || continue
    [ "$held" = "$1/lost+found" ] && [ -d "$held" ] && ! holds_data "$held" || return 0
  done
  return 1
}

# A data folder whose disk is not mounted looks empty, and its program would start anew on the disk below.
require_mounts() {
  [ -f /etc/fstab ] || return 0
  target=$1
  [ ! -L "$1" ] || target=$(readlink -f "$1" || readlink "$1")
  while read -r source point _ options _ || [ -n "$source" ]; do
    point=${point%/}
    case $source:,$options, in '#'* | *,noauto,*) continue ;; esac
    case $1/$nl$target/ in "${point:-none}"/* | *"$nl${point:-none}"/*) ;; *) continue ;; esac
    grep -qF " $(readlink -f "$point") " /proc/mounts ||
      obstacle disk.unmounted "$point is in /etc/fstab and is not mounted, so $1 may not show its data." \
        'Mount it, or take it out of /etc/fstab.'
  done </etc/fstab
}

# is_open_to FOLDER USER: whether that user, who may not be there yet, can pass through it and all above it.
is_open_to() {
  [ -n "$1" ] || return 0
  case $(stat -c '%A %U:%G' "$1") in *[xt]\ * | *" $2:"* | *":$2") is_open_to "${1%/*}" "$2" ;; *) return 1 ;; esac
}

# require_usable_link PATH OWNER: an agent that does not run as root is kept out of some folders.
require_usable_link() {
  target=$(readlink -f "$1" || :)
  if [ ! -d "$1" ]; then
    obstacle data.link "$1 is a link to $(readlink "$1"), where there is no folder." 'Mount or make that folder, or remove the link.'
  elif [ "${2:-root:root}" != root:root ]; then
    case $target/ in
      /home/* | /root/* | /tmp/* | /var/tmp/* | /usr/* | /etc/* | /boot/*) ;;
      *) is_open_to "${target%/*}" "${2%:*}" && return ;;
    esac
    obstacle data.link "$1 is a link to $target, which its service may not use." \
      'Link to a folder outside /home, /root, /tmp, /var/tmp, /usr, /etc and /boot, below folders that every user may enter.'
  fi
}

# ensure_data PATH [MODE OWNER]: a folder that destroy keeps unless it purges. Without a mode, its program sets one.
ensure_data() {
  [ "$mode" = image ] || require_mounts "$1"
  [ ! -L "$1" ] || require_usable_link "$1" "${3:-}"
  if ! known data "$1"; then
    ! holds_data "$1" || obstacle data.foreign "$1 holds data that warrenctl did not make." \
      "Name the service under external: to use it as it is, or move the folder away."
    planning || remember data "$1"
  fi
  if [ $# -gt 1 ]; then
    ensure_directory "$@"
  elif [ ! -d "$1" ]; then
    ensure_directory "$1" 700 root:root
  fi
}

# ensure_task NAME TEST COMMAND UNDO: runs COMMAND unless TEST succeeds. destroy runs UNDO, one line, last of all.
ensure_task() {
  (eval "$2") >/dev/null 2>&1 && return
  report run task "$1"
  planning && return
  [ -z "$4" ] || remember undo "$4"
  quietly eval "$3"
}
