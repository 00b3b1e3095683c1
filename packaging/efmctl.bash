# shellcheck shell=bash
# Completion for efmctl. Commands and flags come from its own help.

_efmctl() {
    local word=${COMP_WORDS[COMP_CWORD]} choices file
    if ((COMP_CWORD == 1)); then
        choices=$("$1" --help | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p')
    elif [[ $word == -* ]]; then
        choices=$("$1" help "${COMP_WORDS[1]}" 2>/dev/null | sed -n 's/^  -\(-[a-z-]*\).*/\1/p')
        [[ $word == --* ]] && word=${word#-}
    elif ((COMP_CWORD == 2)) && [[ ${COMP_WORDS[1]} != make-certs && ${COMP_WORDS[1]} != join ]]; then
        for file in /etc/efm/*.properties; do
            # compgen expands its words, so only plain names are offered.
            [[ $file =~ /([[:alnum:]_.-]+)\.properties$ ]] && choices+=" ${BASH_REMATCH[1]}"
        done
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _efmctl efmctl
