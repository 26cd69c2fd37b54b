"""A model of an output over the designs, which guides `search`. No guarantee rests on its predictions."""
