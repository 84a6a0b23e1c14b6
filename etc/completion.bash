# shellcheck shell=bash
# Completion for mmh, mmhd and mmh-lab. Commands and options come from the program's own --help.

# Prints the commands that a --help text on standard input lists.
_mmh_commands() {
    sed -nE 's/^  ([a-z][a-z0-9-]*)( [a-z]+)?  .*/\1/p' | sort -u
}

_mmh_peers() {
    "$@" peer list 2>/dev/null | cut -d' ' -f1
}

_mmh_offer() {
    mapfile -t COMPREPLY < <(compgen "$@")
}

_mmh_offer_paths() {
    compopt -o filenames 2>/dev/null
    _mmh_offer "$@"
}

_mmh() {
    local program=("${1/#\~\//$HOME/}") current=$2 previous=$3
    local command=() help word argument i
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}

    help=$("${program[@]}" --help 2>/dev/null)
    for ((i = 1; i < COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]}
        if [[ $word == -c || $word == --config ]] && ((i + 1 < COMP_CWORD)); then
            [[ ${COMP_WORDS[++i]} == = ]] && ((i++))
            program+=(-c "${COMP_WORDS[i]/#\~\//$HOME/}")
        elif _mmh_commands <<<"$help" | grep -qxF -e "$word"; then
            command+=("$word")
            help=$("${program[0]}" "${command[@]}" --help 2>/dev/null)
        fi
    done

    # What the help text shows after the option before the cursor, such as FILE or udp|tcp.
    if [[ $previous =~ ^--?[a-z][a-z-]*$ ]]; then
        argument=$(sed -nE "s/^ +(-., )?$previous(, --[a-z-]+)? ([^ ]+).*/\3/p" <<<"$help")
    fi
    COMPREPLY=()
    if [[ $argument == FILE || $argument == PATH ]]; then
        _mmh_offer_paths -f -- "$current"
    elif [[ $argument == *\|* ]]; then
        _mmh_offer -W "${argument//|/ }" -- "$current"
    elif [[ $argument ]]; then
        return
    elif [[ $current == -* || $1 == *mmhd ]]; then
        _mmh_offer -W "$(grep -E '^ +-' <<<"$help" | grep -oE -e '--[a-z][a-z0-9-]*' | sort -u)" \
            -- "$current"
    else
        case ${command[*]} in
        init) _mmh_offer_paths -d -- "$current" ;;
        ping | bench | "peer remove") _mmh_offer -W "$(_mmh_peers "${program[@]}")" -- "$current" ;;
        pipe | send | forward)
            compopt -o nospace 2>/dev/null
            _mmh_offer -S / -W "$(_mmh_peers "${program[@]}")" -- "$current"
            ;;
        *) _mmh_offer -W "$(_mmh_commands <<<"$help")" -- "$current" ;;
        esac
    fi
}

complete -F _mmh mmh mmhd mmh-lab
