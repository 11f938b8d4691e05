# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- Files are staged beside their place, checked, then renamed into it ---

# Sets $new to where the next version of a file is staged.
locate() { new=${1%/*}/.warrenctl-new/${1##*/}; }

# Prints the version of a file or folder that a check should read: as it will be once the change is made.
staged() {
  if [ -d "$1/.warrenctl-new" ]; then
    for entry in "$1"/*; do
      locate "$entry"
      [ ! -f "$entry" ] || [ -e "$new" ] || has_line "$staged_files" "$entry" || cp -p "$entry" "$new"
    done
    echo "$1/.warrenctl-new"
  else
    locate "$1"
    if has_line "$staged_files" "$1"; then echo "$new"; else echo "$1"; fi
  fi
}

discard_staged() {
  for path in $staged_files; do rm -rf "${path%/*}/.warrenctl-new"; done
  staged_files=
}

make_folder() {
  [ -d "${1:-/}" ] && return
  make_folder "${1%/*}"
  case $1 in "$records"/*) ;; *) remember directory "$1" ;; esac
  mkdir "$1"
}

exists() { [ -e "$1" ] || [ -L "$1" ]; }

# note_modes PATH...: for a plan, in which nothing changes, reads with one process what has_mode would with one each.
noted_modes=
note_modes() { noted_modes=$(stat -c '%n %a %U:%G' "$@" 2>/dev/null || :); }

has_mode() { has_line "$noted_modes" "$1 $2 $3" || [ "$(stat -L -c '%a %U:%G' "$1")" = "$2 $3" ]; }

# stage PATH: readies $new, in a folder that only root can enter. If nothing is put there, the file is removed.
stage() {
  make_folder "${1%/*}"
  locate "$1"
  [ -d "${new%/*}" ] || mkdir -m 700 "${new%/*}"
  staged_files=$staged_files$1$nl
}

# stage_text PATH MODE OWNER CONTENT
stage_text() {
  stage "$1"
  printf %s "$4" | quietly dd of="$new" conv=fsync
  chown "$3" "$new"
  chmod "$2" "$new"
}

# keep PATH FOLDER: copies a file, if there is one, to the same path below FOLDER.
keep() {
  exists "$1" || return 0
  mkdir -p "$2${1%/*}"
  cp -a "$1" "$2$1"
}

# restore PATH FOLDER: puts back what `keep` kept.
restore() {
  if exists "$2$1"; then
    mkdir -p "${1%/*}"
    cp -a "$2$1" "$1.warrenctl-old"
    mv -f "$1.warrenctl-old" "$1"
  else
    rm -f "$1"
  fi
}

# Puts the staged files in place. What was there before warrenctl is kept for destroy.
commit() {
  for path in $staged_files; do
    known file "$path" || keep "$path" "$home/original"
    remember file "$path"
    locate "$path"
    if exists "$new"; then mv -f "$new" "$path"; else rm -f "$path"; fi
  done
  discard_staged
}

# changed EFFECT: outside a service a file goes in at once; inside, it asks for a reload or a restart.
changed() {
  if [ -z "$service" ]; then
    planning || commit
  elif [ "$1" != none ] && [ "$pending" != restart ]; then
    pending=$1
  fi
}

has_content() { [ -f "$1" ] && [ ! -L "$1" ] && read_file "$1" && [ "$text" = "$2" ]; }

# Says how a file stands now, for the diff: its mode and owner, and with "shown" its content.
report_file() {
  if ! exists "$1"; then
    report create file "$1"
  elif planning; then
    report update file "$1" "$(stat -c '%a %U:%G' "$1") $([ "$2" = secret ] || head -c 1000000 "$1" 2>/dev/null | base64 | tr -d '\n')"
  else
    report update file "$1"
  fi
}

is_folder_in_the_way() {
  [ -d "$1" ] || return 1
  obstacle file.is-folder "$1 is a folder, where a file should go." 'Move it away.'
}

write_file() {
  effect=$5
  if has_content "$2" "$6"; then
    has_mode "$2" "$3" "$4" && return
    # Its program has read it already.
    effect=none
  fi
  is_folder_in_the_way "$2" && return
  report_file "$2" "$1"
  planning || stage_text "$2" "$3" "$4" "$6"
  changed "$effect"
}

# ensure_file and ensure_secret: PATH MODE OWNER EFFECT CONTENT
ensure_file() { write_file shown "$@"; }
ensure_secret() { write_file secret "$@"; }

# ensure_merged FUNCTION PATH MODE OWNER EFFECT CONTENT: `FUNCTION PATH CONTENT` prints what the file should hold.
# A file that is there keeps its mode and owner.
ensure_merged() {
  merged=$("$1" "$2" "$6")$nl
  [ -f "$2" ] && read_file "$2" && [ "$text" = "$merged" ] && return
  is_folder_in_the_way "$2" && return
  verb=create text='' attributes="$3 $4"
  if [ -f "$2" ]; then verb=update attributes=$(stat -L -c '%a %u:%g' "$2") && read_file "$2"; fi
  if planning; then
    report "$verb" file "$2" "$attributes $(printf %s "$text" | base64 | tr -d '\n') $(printf %s "$merged" | base64 | tr -d '\n')"
  else
    report "$verb" file "$2"
    stage_text "$2" "${attributes% *}" "${attributes#* }" "$merged"
  fi
  changed "$5"
}

# ensure_no_file PATH EFFECT: takes back a file that warrenctl wrote and no longer needs.
ensure_no_file() {
  known file "$1" && exists "$1" || return 0
  if exists "$home/original$1"; then
    cmp -s "$1" "$home/original$1" && return
  fi
  report remove file "$1"
  if ! planning; then
    stage "$1"
    ! exists "$home/original$1" || cp -a "$home/original$1" "$new"
  fi
  changed "$2"
}

# has_binary PATH IDENTITY: its size and time are recorded, so that a run with nothing to change need not hash it.
has_binary() {
  stamp=$home/${1##*/}.release
  [ -f "$1" ] && [ -f "$stamp" ] && read_file "$stamp" && [ "$text" = "$2 $(stat -c '%s %Y %a' "$1")$nl" ]
}

# is_version OUTPUT VERSION
is_version() {
  case $1 in *"v$2"[!0-9]* | *"v$2") return 0 ;; esac
  return 1
}

# stage_arrived FILE PATH: a program that has been brought to this host is the next version of PATH.
stage_arrived() {
  locate "$2"
  [ -d "${new%/*}" ] || mkdir -m 700 "${new%/*}"
  mv -f "$1" "$new"
}

# read_version PATH: sets $version to that of the program which warrenctl put there, or to "data" if only that is left.
read_version() {
  version=
  if [ -f "$1" ] && [ -f "$stamp" ] && read -r version _ <"$stamp"; then
    case $version in
      *-*) version=${version#*-} ;;
      *) version=$(CHECKPOINT_DISABLE=1 "$1" version 2>/dev/null | sed -n '1s/^[^ ]* v\([0-9.]*\).*/\1/p') ;;
    esac
  else
    case $nl$ledger in *"${nl}data "*) version=data ;; esac
  fi
}

# ensure_binary PATH IDENTITY VERSION: installs the program that was put at its staging path.
ensure_binary() {
  has_binary "$1" "$2" && return
  read_version "$1"
  if exists "$1"; then report update binary "$1" "$version"; else report create binary "$1" "$version"; fi
  case $version in '' | data | "$3" | "$3"[-+]*) ;; *) migrates=true ;; esac
  if ! planning; then
    stage "$1"
    chmod 755 "$new"
    output=$(CHECKPOINT_DISABLE=1 "$new" version 2>&1) ||
      fail "${1##*/} does not run on this host. It may be for another processor, or need glibc:" "$output"
    is_version "$output" "$3" ||
      fail "${1##*/} should be version $3 but says: ${output%%"$nl"*}" "Set its version in the configuration to match."
    stage_text "$stamp" 600 root:root "$2 $(stat -c '%s %Y %a' "$new")$nl"
  fi
  changed restart
}
