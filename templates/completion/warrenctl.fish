# Completes warrenctl in fish: warrenctl completion fish >~/.config/fish/completions/warrenctl.fish
function __warrenctl_complete
    set -l typed (commandline -ct)
    set -l lines (warrenctl complete -- (commandline -opc)[2..] "$typed" 2>/dev/null)
    set -l flag (string match -r -- '^--[^=]+=' "$typed")
    set -l path (string replace -r -- '^--[^=]+=' '' "$typed")
    switch "$lines[1]"
        case :files
            printf '%s\n' "$flag"(__fish_complete_path "$path")
        case :folders
            printf '%s\n' "$flag"(__fish_complete_directories "$path")
        case '*'
            string join \n -- $lines
    end
end
complete -c warrenctl -f -a '(__warrenctl_complete)'
