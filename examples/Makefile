# Denoise each PNG in scans/, again only when it changes. Run: make -f examples/Makefile -j2
RESTORED := $(patsubst scans/%,restored/%,$(wildcard scans/*.png))

all: $(RESTORED)

# An output appears whole or not at all, so an interrupted run leaves nothing that looks finished.
restored/%.png: scans/%.png
	tvrestore denoise "$<" -o "$@" --config photograph --strict --jobs 1 -q
