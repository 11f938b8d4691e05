# Completes warrenctl in bash. In ~/.bashrc: eval "$(warrenctl completion bash)"
_warrenctl() {
  local word line words=()
  # bash splits --host=node1 into three words.
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [ "$word" = = ] || words+=("$word")
  done
  COMPREPLY=()
  while IFS= read -r line; do
    case $line in
      :files) compopt -o default 2>/dev/null ;;
      :folders) compopt -o dirnames 2>/dev/null ;;
      *) COMPREPLY+=("${line%%$'\t'*}") ;;
    esac
  done < <(warrenctl complete -- "${words[@]}" "$2" 2>/dev/null)
}
complete -F _warrenctl warrenctl
