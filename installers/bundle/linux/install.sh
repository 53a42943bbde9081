#!/bin/sh
# Install MEG Workbench with its menu entry, or remove it. Needs no root.
set -eu

usage="usage: install.sh [--prefix DIR] [--uninstall]   (DIR is ~/.local by default)"
fail() {
    printf 'error: %s\n' "$1" >&2
    exit 2
}

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
prefix='' removing=''
while [ $# -gt 0 ]; do
    case $1 in
        --prefix) [ -n "${2:-}" ] || fail "--prefix needs a folder."; prefix=$2; shift ;;
        --uninstall) removing=yes ;;
        -h | --help) echo "$usage"; exit ;;
        *) fail "$usage" ;;
    esac
    shift
done

# An installed copy remembers its places, so that it removes itself and no other.
if [ -z "$prefix" ] && [ -n "$removing" ] && [ -f "$here/installed.txt" ]; then
    { read -r prefix; read -r data; } < "$here/installed.txt"
elif [ -z "$prefix" ]; then
    prefix=$HOME/.local data=${XDG_DATA_HOME:-$HOME/.local/share}
else
    case $prefix in /*) ;; *) prefix=$PWD/$prefix ;; esac
    data=$prefix/share
fi
case $prefix$data in
    *[\"\`\$\\%[:cntrl:]]*) fail "A menu entry cannot name a folder with \" \` \$ \\ or %. Choose another --prefix." ;;
esac

program=$prefix/lib/meg-workbench
link=$prefix/bin/meg-workbench
entry=$data/applications/meg-workbench.desktop
icon=$data/icons/hicolor/scalable/apps/meg-workbench.svg

remove() {
    if [ -e "$1" ]; then chmod -R u+w "$1"; rm -rf "$1"; fi
}
link_is_ours() {
    [ "$(readlink "$link" || true)" = "$program/meg-workbench" ]
}

if [ -e "$program" ] && [ ! -f "$program/installed.txt" ]; then
    fail "$program was not made by this installer. Move it, or choose another --prefix."
fi

if [ -n "$removing" ]; then
    [ -e "$program" ] || fail "MEG Workbench is not installed in $prefix. Name its --prefix."
    [ -w "$prefix/lib" ] || fail "$prefix cannot be written. Remove it as the user who installed it."
    if link_is_ours; then rm "$link"; fi
    rm -f "$entry" "$icon"
    remove "$program"
    echo "MEG Workbench is removed. Your studies, settings and plugins are kept."
    exit
fi

[ -x "$here/meg-workbench" ] || fail "Run install.sh from the unpacked bundle."
if { [ -e "$link" ] || [ -L "$link" ]; } && ! link_is_ours; then
    fail "$link is another installation. Remove it, or choose another --prefix."
fi
for folder in "$prefix/lib" "$prefix/bin" "${entry%/*}" "${icon%/*}"; do
    { mkdir -p "$folder" 2>/dev/null && [ -w "$folder" ]; } ||
        fail "$folder cannot be written. Choose another --prefix."
done
case $(cd "$prefix/lib" && pwd -P)/ in
    "$here"/*) fail "$prefix is inside the bundle. Choose another --prefix." ;;
esac

# An earlier version stays until the copy is whole.
fresh=$(mktemp -d "$program.XXXXXX")
trap 'remove "$fresh"' EXIT
trap 'exit 130' INT TERM
cp -RP "$here/." "$fresh" || fail "The copy failed. Is the disk full?"
chmod -R u+w,go-w,a+rX "$fresh"
printf '%s\n%s\n' "$prefix" "$data" > "$fresh/installed.txt"
remove "$program"
mv "$fresh" "$program"
ln -sf "$program/meg-workbench" "$link"
cp -f "$program/meg-workbench.svg" "$icon"
cat > "$entry" <<END
[Desktop Entry]
Type=Application
Name=MEG Workbench
Comment=From an MEG recording to a located brain source
Exec="$program/meg-workbench"
Icon=$icon
Terminal=false
Categories=Science;MedicalSoftware;
Keywords=MEG;magnetoencephalography;dipole;
StartupWMClass=MEG Workbench
END
# Compiled code suits one kind of processor and is found by its source's path, so it is made here.
# The log goes where the trap removes it: under sudo, root would own one in the user's home.
echo "Compiling the numerics for this processor. That takes about a minute."
MEG_WORKBENCH_HOME=$fresh "$program/meg-workbench" compile-kernels --shared ||
    echo "warning: Each user's first analyses will compile them instead." >&2
printf 'MEG Workbench is in your menu, and is the command %s\n' "$link"
printf 'To remove it: "%s/install.sh" --uninstall\n' "$program"
