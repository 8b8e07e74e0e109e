version: "$version"
description: Compresses ECG samples into radio packets
