#!/bin/sh
echo "Installing 1.0"
