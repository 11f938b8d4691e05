# shellcheck shell=sh
# --- Services that are not warrenctl's ---

# service_exists NAME: looks at files alone, so that it holds for an image too.
service_exists() {
  for folder in /etc /run /usr/local/lib /usr/lib /lib; do
    [ ! -e "$folder/systemd/system/$1.service" ] || return 0
  done
  [ -f "/etc/init.d/$1" ]
}
