# shellcheck shell=sh disable=SC2154
# --- A Vault server's data belongs to its raft id ---

# keep_node_id STORAGE_FILE DATA_FOLDER ID HOST
keep_node_id() {
  known file "$1" && [ -f "$1" ] && [ -f "$2/vault.db" ] && read_file "$1" || return 0
  case $text in *"node_id = \"$3\""*) return 0 ;; *'node_id = "'*) ;; *) return 0 ;; esac
  text=${text#*node_id = \"}
  obstacle vault.node-id "Vault's data here belongs to the raft id ${text%%\"*}, and the configuration says $3." \
    "Put the id back in vault.node_ids. Only if Vault's log there says that it has been removed from its cluster, wipe it: \`warrenctl destroy vault --purge --host $4\`."
}
