#compdef warrenctl
# Completes warrenctl in zsh. In ~/.zshrc, after compinit: eval "$(warrenctl completion zsh)"
_warrenctl() {
  local -a lines
  lines=(${(f)"$(warrenctl complete -- "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
  case $lines[1] in
    :files) compset -P '--*='; _files ;;
    :folders) compset -P '--*='; _files -/ ;;
    *) lines=(${lines/$'\t'/:}); _describe warrenctl lines ;;
  esac
}
if [[ $funcstack[1] == _warrenctl ]]; then _warrenctl; else compdef _warrenctl warrenctl; fi
