# shellcheck shell=sh
# can_be_swapped PROGRAM: whether the host has swap, and nothing keeps that program's memory out of it.
can_be_swapped() {
  grep -qs '^/' /proc/swaps || return 1
  for pid in $(pidof "$1"); do
    limits=$(while IFS=: read -r _ controllers group; do
      case $controllers in
        '') cat "/sys/fs/cgroup$group/memory.swap.max" ;;
        memory) cat "/sys/fs/cgroup/memory$group/memory.swappiness" ;;
      esac 2>/dev/null || :
    done <"/proc/$pid/cgroup")
    if tr '\0' '\n' <"/proc/$pid/cmdline" | grep -qx server && ! has_line "$limits" 0; then return 0; fi
  done
  return 1
}
